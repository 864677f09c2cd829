"""The search, the bootstraps and the algorithm switching of Giorgis et al. (2012)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import stats

from beatfold.analysis.sounds.giorgis.calibration import Estimator, Switch
from beatfold.analysis.sounds.giorgis.detectors import DETECTORS, Control, Detections
from beatfold.dsp.arrays import Indices, Mask
from beatfold.errors import BeatfoldError
from beatfold.learning.progress import Progress, silent
from beatfold.recording import Floats

MAX_FAILURE_SHARE = 0.06
LEARNING_SHARE = 0.7
BOOTSTRAPS = 100
QUANTILE_COUNTS = (2, 4, 8)

_RIDGE_MS2 = 1e-3  # an onset that never moves gets no slope, rather than any
_BLOCK_VALUES = 2**18  # errors in work at one time: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Scheme:
    """A way to switch. `own_onsets` is not in the paper: it has the regression but no detectors."""

    control: Control = Control.NONE
    quantiles: int = 1
    own_onsets: bool = False

    def __str__(self) -> str:
        if self.own_onsets:
            return "the method's own onsets"
        return (
            "no switching" if self.control is Control.NONE else f"{self.control}, {self.quantiles} quantiles"
        )


OWN_ONSETS = Scheme(own_onsets=True)
FIXED = Scheme()
PAPER_SCHEME = Scheme(Control.S1_CONTRAST, 4)
SCHEMES = (
    FIXED,
    *(
        Scheme(control, count)
        for control in Control
        if control is not Control.NONE
        for count in QUANTILE_COUNTS
    ),
    OWN_ONSETS,
)


class Split(StrEnum):
    RECORD = "record"  # the paper's: one animal's records may be on both sides
    ANIMAL = "animal"


@dataclass(frozen=True, eq=False)
class SystoleExample:
    """An accepted recording with a reference systole."""

    animal: str
    reference_ms: float
    detections: Detections


@dataclass(frozen=True, eq=False)
class Trials:
    """One way to estimate, as [bootstrap, example]. An estimate is NaN where a detector failed."""

    estimates_ms: Floats
    reference_ms: Floats
    tested: Mask

    @property
    def learning_errors_ms(self) -> Floats:
        return self._mean_errors_ms(~self.tested)

    @property
    def test_errors_ms(self) -> Floats:
        return self._mean_errors_ms(self.tested)

    @property
    def test_error_ms(self) -> float:
        """The mean over the bootstraps."""
        errors_ms = self.test_errors_ms
        return float(np.nanmean(errors_ms)) if np.isfinite(errors_ms).any() else np.nan

    @property
    def missed_share(self) -> float:
        return float(np.isnan(self.estimates_ms[self.tested]).mean())

    def held_out_ms(self, bootstrap: int) -> Floats:
        return np.where(self.tested[bootstrap], self.estimates_ms[bootstrap], np.nan)

    def _mean_errors_ms(self, counted: Mask) -> Floats:
        """For each bootstrap; NaN for one with no estimate."""
        counted = counted & np.isfinite(self.estimates_ms)
        total = np.where(counted, np.abs(self.estimates_ms - self.reference_ms), 0).sum(axis=1)
        return np.asarray(total / np.where(counted.any(axis=1), counted.sum(axis=1), np.nan))


@dataclass(frozen=True)
class Gain:
    """How much lower the test error is, with two-sided p-values.

    `p` is the paper's paired t-test. It takes the bootstraps for independent, though they share their
    records, so more of them make any difference significant. `corrected_p` allows for the overlap
    (Nadeau and Bengio 2003).
    """

    ms: float
    p: float
    corrected_p: float


@dataclass(frozen=True)
class Bootstraps:
    """The schemes, and two yardsticks: the method's own systole less its bias, and the heart rate alone."""

    schemes: dict[Scheme, Trials]
    uncalibrated: Trials
    from_heart_rate: Trials


def bootstrap(
    examples: Sequence[SystoleExample], split: Split, count: int, seed: int, progress: Progress = silent
) -> Bootstraps:
    reference_ms = np.array([example.reference_ms for example in examples])
    plain_ms = np.diff([example.detections.own_ms for example in examples])[:, 0]
    cycles_ms = np.array([60_000 / example.detections.context[Control.HEART_RATE] for example in examples])

    tested = np.ones((count, len(examples)), dtype=bool)
    estimates_ms = np.empty((len(SCHEMES) + 2, *tested.shape))
    splits = _learning_sets(examples, split, count, seed)
    for trial, learning in enumerate(progress(splits, f"Bootstraps by {split}", count)):
        tested[trial, learning] = False
        for place, switch in enumerate(fit([examples[index] for index in learning], SCHEMES)):
            estimates_ms[place, trial] = [switch.systole_ms(example.detections) for example in examples]

        estimates_ms[-2, trial] = plain_ms + np.median((reference_ms - plain_ms)[learning])
        line = np.column_stack([np.ones_like(cycles_ms), cycles_ms])
        estimates_ms[-1, trial] = line @ np.linalg.lstsq(line[learning], reference_ms[learning])[0]

    *switched, uncalibrated, from_heart_rate = (Trials(each, reference_ms, tested) for each in estimates_ms)
    return Bootstraps(dict(zip(SCHEMES, switched, strict=True)), uncalibrated, from_heart_rate)


def gain(before: Trials, after: Trials) -> Gain:
    gains_ms = before.test_errors_ms - after.test_errors_ms
    gains_ms = gains_ms[np.isfinite(gains_ms)]
    if len(gains_ms) < 2 or not gains_ms.std():
        return Gain(float(gains_ms[0]) if len(gains_ms) else 0.0, 1.0, 1.0)

    def p_value(variance_share: float) -> float:
        t = gains_ms.mean() / np.sqrt(variance_share * gains_ms.var(ddof=1))
        return float(2 * stats.t.sf(abs(t), len(gains_ms) - 1))

    overlap = float(after.tested.sum() / (~after.tested).sum())
    return Gain(float(gains_ms.mean()), p_value(1 / len(gains_ms)), p_value(1 / len(gains_ms) + overlap))


def fit(examples: Sequence[SystoleExample], schemes: Sequence[Scheme]) -> list[Switch]:
    """For each scheme, the pair of detectors with the least mean error in each quantile: equations 4 and 6.

    A pair's regression is fitted on all the examples, and only its error is taken by quantile.
    """
    edges, groups = [], [np.ones(len(examples), dtype=bool)]
    for scheme in schemes:
        context = np.array([example.detections.context[scheme.control] for example in examples])
        edges.append(np.quantile(context, np.arange(1, scheme.quantiles) / scheme.quantiles))
        quantiles = np.searchsorted(edges[-1], context, side="right")
        groups += [quantiles == quantile for quantile in range(scheme.quantiles)]

    pairs = _Pairs(examples)
    errors_ms = pairs.mean_errors_ms(np.array(groups))
    if np.isinf(errors_ms[0]).all():
        raise BeatfoldError(
            f"every pair of detectors fails on more than {MAX_FAILURE_SHARE:.0%} of the recordings; "
            "their heart sounds are too faint or too close together to calibrate"
        )

    # Ties in the control can leave a quantile empty. It gets the best pair overall.
    best = (pairs.estimator(row if np.isfinite(row).any() else errors_ms[0]) for row in errors_ms[1:])
    switches = []
    for scheme, between in zip(schemes, edges, strict=True):
        estimators = tuple(next(best) for _ in range(scheme.quantiles))
        if scheme.own_onsets:
            estimators = (_from_own_onsets(examples),)
        switches.append(Switch(control=scheme.control, edges=tuple(between), estimators=estimators))
    return switches


def _from_own_onsets(examples: Sequence[SystoleExample]) -> Estimator:
    onsets_ms = np.array([example.detections.own_ms for example in examples])
    reference_ms = np.array([example.reference_ms for example in examples])
    centre_ms = onsets_ms.mean(axis=0)
    slopes = np.linalg.lstsq(onsets_ms - centre_ms, reference_ms - reference_ms.mean(), rcond=1e-6)[0]
    intercept_ms = reference_ms.mean() - slopes @ centre_ms
    return Estimator(detectors=None, intercept_ms=intercept_ms, s1_slope=slopes[0], s2_slope=slopes[1])


class _Pairs:
    """The regressions of all 168 x 168 pairs at once, each on the examples where both detectors work."""

    def __init__(self, examples: Sequence[SystoleExample]) -> None:
        self.reference_ms = np.array([example.reference_ms for example in examples])
        self.s1_ms = np.array([example.detections.s1_ms for example in examples]).T
        self.s2_ms = np.array([example.detections.s2_ms for example in examples]).T

        found1, found2 = np.isfinite(self.s1_ms).astype(float), np.isfinite(self.s2_ms).astype(float)
        t1, t2, y = np.nan_to_num(self.s1_ms), np.nan_to_num(self.s2_ms), self.reference_ms
        counts = found1 @ found2.T
        self.allowed = len(examples) - counts <= MAX_FAILURE_SHARE * len(examples)

        def mean(of_first: Floats, of_second: Floats) -> Floats:
            return np.asarray(of_first @ of_second.T / np.maximum(counts, 1))

        mean1, mean2, mean_y = mean(t1, found2), mean(found1, t2), mean(found1 * y, found2)
        var1 = mean(t1**2, found2) - mean1**2 + _RIDGE_MS2
        var2 = mean(found1, t2**2) - mean2**2 + _RIDGE_MS2
        cov12 = mean(t1, t2) - mean1 * mean2
        cov1y, cov2y = mean(t1 * y, found2) - mean1 * mean_y, mean(found1, t2 * y) - mean2 * mean_y

        determinant = var1 * var2 - cov12**2
        self.s1_slopes = (var2 * cov1y - cov12 * cov2y) / determinant
        self.s2_slopes = (var1 * cov2y - cov12 * cov1y) / determinant
        self.intercepts_ms = mean_y - self.s1_slopes * mean1 - self.s2_slopes * mean2

    def mean_errors_ms(self, groups: Mask) -> Floats:
        """As [group, pair]; infinite for a pair past the failure limit, or with no estimate in the group."""
        members = groups.astype(np.float32)
        s1_ms, s2_ms = self.s1_ms.astype(np.float32), self.s2_ms.astype(np.float32)
        slopes1, slopes2, intercepts_ms = (
            values.astype(np.float32)[..., None]
            for values in (self.s1_slopes, self.s2_slopes, self.intercepts_ms)
        )

        means_ms = np.full((len(groups), self.allowed.size), np.inf)
        allowed = np.flatnonzero(self.allowed)
        for block in np.array_split(allowed, 1 + len(allowed) * len(self.reference_ms) // _BLOCK_VALUES):
            pair = first, second = np.divmod(block, len(DETECTORS))
            estimates_ms = intercepts_ms[pair] + slopes1[pair] * s1_ms[first] + slopes2[pair] * s2_ms[second]
            errors_ms = np.abs(estimates_ms - self.reference_ms.astype(np.float32))
            counts = members @ np.isfinite(errors_ms).T.astype(np.float32)
            totals_ms = members @ np.fmax(errors_ms, 0).T
            means_ms[:, block] = np.where(counts > 0, totals_ms / np.maximum(counts, 1), np.inf)
        return means_ms

    def estimator(self, errors_ms: Floats) -> Estimator:
        pair = divmod(int(errors_ms.argmin()), len(DETECTORS))
        return Estimator(
            detectors=pair,
            intercept_ms=self.intercepts_ms[pair],
            s1_slope=self.s1_slopes[pair],
            s2_slope=self.s2_slopes[pair],
        )


def _learning_sets(
    examples: Sequence[SystoleExample], split: Split, count: int, seed: int
) -> Iterator[Indices]:
    """70% of the records or of the animals, drawn without replacement."""
    rng = np.random.default_rng(seed)
    units = np.arange(len(examples))
    if split is Split.ANIMAL:
        units = np.unique([example.animal for example in examples], return_inverse=True)[1]

    total = int(units.max()) + 1
    for _ in range(count):
        drawn = rng.choice(total, min(round(LEARNING_SHARE * total), total - 1), replace=False)
        yield np.flatnonzero(np.isin(units, drawn))
