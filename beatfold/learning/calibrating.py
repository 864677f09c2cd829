"""From recordings with a reference systole to a calibration model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.analysis.core.agreement import Agreement, bland_altman
from beatfold.analysis.core.basis import Basis
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import TRAITS
from beatfold.analysis.pipeline import run_stages
from beatfold.analysis.sounds.giorgis.calibration import Calibration
from beatfold.analysis.sounds.giorgis.detectors import DETECTORS
from beatfold.analysis.sounds.stage import detections_of
from beatfold.errors import SettingsError
from beatfold.learning.cohort import Cohort
from beatfold.learning.evaluation import analysed_how, one_unit
from beatfold.learning.progress import Progress, silent
from beatfold.learning.switching import (
    BOOTSTRAPS,
    FIXED,
    OWN_ONSETS,
    PAPER_SCHEME,
    Bootstraps,
    Scheme,
    Split,
    SystoleExample,
    bootstrap,
    fit,
    gain,
)
from beatfold.learning.unseen import NetworksFor, unseen_networks
from beatfold.models.file import Model, ModelCard, ModelKind
from beatfold.plots.agreement import bland_altman_figure
from beatfold.plots.report import figure_page

# A regression has three unknowns, and the best of 28,224 fits a handful of points by luck alone.
MIN_EXAMPLES = 12
MIN_ANIMALS = 3
SIGNIFICANCE = 0.05  # the conventional level


@dataclass(frozen=True, eq=False)
class Calibrated:
    """`results` lacks the split by animal where there are too few animals."""

    model: Model
    scheme: Scheme
    referenced: int
    examples: Sequence[SystoleExample]
    results: dict[Split, Bootstraps]

    def page(self) -> str:
        """Bland-Altman plots of the model's scheme, and of those in the paper's figures 4 and 5."""
        found = {
            (split, scheme): agreement
            for split in reversed(self.results)
            for scheme in dict.fromkeys((self.scheme, FIXED, PAPER_SCHEME))
            if (agreement := self.agreement(split, scheme))
        }
        figures = [
            bland_altman_figure(
                agreement,
                id=f"agreement-{index}",
                title=f"Split by {split}: {scheme}" + " (as in the model)" * (scheme == self.scheme),
                quantity="Systole",
                unit="ms",
                beside=list(found.values()),
            )
            for index, ((split, scheme), agreement) in enumerate(found.items())
        ]
        note = (
            f"{self.model.card.trained_on} The data is {self.model.card.data}. "
            "Each plot shows the test recordings of one typical split, which its estimator had not seen."
        )
        return figure_page("Calibration of the systole", note, figures)

    def agreement(self, split: Split, scheme: Scheme) -> Agreement | None:
        """On the test set of a representative bootstrap: the one of median error without switching."""
        errors_ms = self.results[split].schemes[FIXED].test_errors_ms
        typical = int(np.argsort(errors_ms)[np.isfinite(errors_ms).sum() // 2])
        trials = self.results[split].schemes[scheme]
        return bland_altman(trials.reference_ms, trials.held_out_ms(typical))


def calibrate(
    cohort: Cohort,
    settings: AnalysisSettings,
    scheme: Scheme | None = None,
    *,
    bootstraps: int = BOOTSTRAPS,
    seed: int = 0,
    command: str = "",
    progress: Progress = silent,
    networks_for: NetworksFor = unseen_networks,
) -> Calibrated:
    """Without a `scheme`, it takes the one that the bootstraps favour."""
    referenced = [member for member in cohort.members if member.systole_ms is not None]
    _require(len(referenced), "have a reference in the column systole_ms")

    examples, units = [], []
    for member in progress(referenced, "Detecting onsets", len(referenced)):
        explanation = run_stages(member.read(), settings, networks=networks_for(member.animal))
        analysis = explanation.analysis
        detections = detections_of(
            explanation.sounds, analysis.markers.heart_rate_bpm, TRAITS[settings.species].pace
        )
        if analysis.accepted and detections and member.systole_ms:
            examples.append(SystoleExample(member.animal, member.systole_ms, detections))
            units.append(analysis.markers.amplitude_unit)
    _require(len(examples), f"of the {len(referenced)} with a reference are accepted")
    unit = one_unit(units)

    animals = sorted({example.animal for example in examples})
    splits = list(Split) if len(animals) >= MIN_ANIMALS else [Split.RECORD]
    results = {split: bootstrap(examples, split, bootstraps, seed, progress) for split in splits}
    split = splits[-1]
    scheme = scheme or _best_scheme(results[split])
    (switch,) = fit(examples, [scheme])

    pairs = [each.detectors for each in switch.estimators if each.detectors]
    detectors = "".join(f" S1 by ({DETECTORS[s1]}) and S2 by ({DETECTORS[s2]})." for s1, s2 in pairs)
    card = ModelCard(
        summary=f"The systole on the reference's scale, with {scheme}.{detectors}",
        trained_on=(
            f"{cohort.source}: {len(examples)} accepted recordings with a reference, "
            f"{analysed_how(settings)}."
        ),
        data=cohort.data,
        animals=tuple(animals),
        command=command,
        seed=seed,
        scores=_scores(results, scheme),
        limits=_limits(results[split], split, scheme),
    )
    config = Calibration(switch=switch, amplitude_unit=unit, basis=Basis.of(settings))
    return Calibrated(
        Model(ModelKind.CALIBRATION, card, {}, config), scheme, len(referenced), examples, results
    )


def _require(count: int, having: str) -> None:
    if count < MIN_EXAMPLES:
        raise SettingsError(f"calibration needs at least {MIN_EXAMPLES} recordings, and {count} {having}")


def _best_scheme(results: Bootstraps) -> Scheme:
    """Switching has more to fit by luck, so it must beat the better simple scheme significantly."""
    simple = min(OWN_ONSETS, FIXED, key=lambda scheme: results.schemes[scheme].test_error_ms)
    gains = {scheme: gain(results.schemes[simple], trials) for scheme, trials in results.schemes.items()}
    proven = [scheme for scheme, each in gains.items() if each.ms > 0 and each.corrected_p < SIGNIFICANCE]
    return max(proven, key=lambda scheme: gains[scheme].ms, default=simple)


def _scores(results: dict[Split, Bootstraps], scheme: Scheme) -> dict[str, float]:
    scores = {}
    for split, each in results.items():
        scores[f"error_ms_by_{split}"] = each.schemes[scheme].test_error_ms
        scores[f"error_ms_by_{split}_uncalibrated"] = each.uncalibrated.test_error_ms
    return {name: round(score, 2) for name, score in scores.items() if np.isfinite(score)}


def _limits(results: Bootstraps, split: Split, scheme: Scheme) -> str:
    limits = ["It holds for this sensor, site and kind of reference."]
    if split is Split.RECORD:
        limits.append(
            f"With fewer than {MIN_ANIMALS} animals, it was never tested on one that it had not seen."
        )
    if results.schemes[scheme].test_error_ms >= results.uncalibrated.test_error_ms:
        limits.append("The method's own systole, less a constant bias, was closer to the reference.")
    return " ".join(limits)
