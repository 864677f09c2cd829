"""A detector's beats, looked at again with hindsight: timed to a millisecond, measured and vetted.

Everything here works at 200 Hz, on a heart that is slowed down to a pig's pace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from beatfold.analysis.beats.alignment import vertex
from beatfold.analysis.condition import Conditioned, Mask, band_pass
from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.recording import Floats

_SMOOTH_HZ = 15.0
_SEARCH = round(0.08 * RATE_HZ)  # one step of the network, either way
_LONGEST_CYCLE_S = 0.8  # in a slower heart only the rest gets longer
_WEAKEST_SHARE = 0.15  # of the usual shortening; less is a ripple, not a contraction
_LEAST_LIKENESS = 0.3


@dataclass(frozen=True)
class Contractions:
    """One value a contraction."""

    onsets_s: Floats
    amplitudes: Floats
    rates: Floats  # the fastest shortening, per second
    likeness: Floats  # Pearson's r of its slope with that of the median contraction

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((4, 0)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *np.hstack([(part.onsets_s, part.amplitudes, part.rates, part.likeness) for part in parts])
        )

    def __len__(self) -> int:
        return len(self.onsets_s)

    def where(self, keep: Mask) -> Self:
        return type(self)(self.onsets_s[keep], self.amplitudes[keep], self.rates[keep], self.likeness[keep])


def refine(strain: Conditioned, rough_s: Floats) -> Contractions:
    """Align each beat with the median one, whose onset is where its steepest fall points back to."""
    if len(rough_s) < 2:
        return Contractions.none()

    cycle = round(min(float(np.median(np.diff(rough_s))), _LONGEST_CYCLE_S) * RATE_HZ)
    before, after = max(cycle // 6, 4), max(2 * cycle // 3, 16)
    smooth = band_pass(strain.values, RATE_HZ, None, _SMOOTH_HZ, order=2)
    slope = np.gradient(smooth) * RATE_HZ

    rough = np.rint(rough_s * RATE_HZ).astype(np.intp)
    positions = rough.astype(np.float64)
    for _ in range(2):
        template = np.median(_cut(slope, np.rint(positions).astype(np.intp), before, after), axis=0)
        positions, likeness = _align(_cut(slope, rough, before + _SEARCH, after + _SEARCH), template)
        positions += rough
    positions += _onset(template) - before

    starts = np.rint(positions).astype(np.intp)
    shapes = _cut(smooth, starts, before, after)
    found = Contractions(
        onsets_s=positions / RATE_HZ,
        amplitudes=(np.maximum.accumulate(shapes, axis=1) - shapes).max(axis=1),
        rates=-_cut(slope, starts, before, after).min(axis=1),
        likeness=likeness,
    )

    return found.where(
        (found.amplitudes > _WEAKEST_SHARE * np.median(found.amplitudes))
        & (likeness > _LEAST_LIKENESS)
        & (np.diff(positions, prepend=-np.inf) > _SEARCH)
        & (positions >= 0)
        & ~_cut(strain.gaps.astype(np.float64), starts, before, after // 2).any(axis=1)
    )


def _cut(values: Floats, starts: NDArray[np.intp], before: int, after: int) -> Floats:
    return values.take(starts[:, None] + np.arange(-before, after), mode="clip")


def _align(stretches: Floats, template: Floats) -> tuple[Floats, Floats]:
    """Each stretch's best shift, to a fraction of a sample, and its correlation there."""
    # Filling varies with the interval far more than shortening does, so shortening sets the time.
    shortening = np.minimum(template, 0)
    matches = sliding_window_view(np.minimum(stretches, 0), len(template), axis=1) @ shortening

    beats = np.arange(len(stretches))
    best = matches[:, 1:-1].argmax(axis=1) + 1

    aligned = sliding_window_view(stretches, len(template), axis=1)[beats, best]
    aligned, template = aligned - aligned.mean(axis=1, keepdims=True), template - template.mean()
    sizes = np.linalg.norm(aligned, axis=1) * np.linalg.norm(template)
    likeness = np.divide(aligned @ template, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    return best - _SEARCH + vertex(matches, best), likeness


def _onset(slope: Floats) -> float:
    """Where the tangent at the steepest fall meets the highest point before it."""
    steepest = int(slope.argmin())
    course = np.cumsum(slope[: steepest + 1]) - slope[: steepest + 1] / 2
    return steepest + float((course.max() - course[-1]) / slope[steepest]) if slope[steepest] < 0 else 0.0
