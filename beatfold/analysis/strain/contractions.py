"""Refines a detector's beats by template matching: adds missed ones, and times and measures each.

The detector is causal and knows only walls in general. Here the median of its beats is the template of
this wall's contraction, and the whole trace is searched for it.

Everything works at 200 Hz, on a heart that is slowed down to a pig's pace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, signal

from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.dsp.arrays import Indices, Mask
from beatfold.dsp.channels import Resampled
from beatfold.dsp.epochs import cut
from beatfold.dsp.filters import band_pass
from beatfold.dsp.peaks import vertex
from beatfold.recording import Floats

_SMOOTH_HZ = 15.0  # a wall takes about 0.1 s to shorten, so little of it lies above this
_SEARCH = round(0.08 * RATE_HZ)  # one step of the network, either way
_SHORTEST_CYCLE = round(0.22 * RATE_HZ)  # 270 bpm
_LONGEST_CYCLE = round(0.8 * RATE_HZ)  # in a slower heart only the rest gets longer
_HIGH_PASS_SHARE = 0.7  # of a regular heart's rate, so that its fundamental passes
_SWAY_HZ = 1.5  # breathing and slow movement lie below this, and would dominate the autocorrelation
_LEAST_AUTOCORRELATION = 0.45  # above this a rhythm is taken for regular
_HALF_CYCLE_LOSS = 0.4  # a lag that correlates so much worse than its double is half a cycle
_NEAR_BEST_SHARE = 0.8  # multiples of the period correlate about equally, so the first such lag is taken

# Shares of the usual beat's. A beat that the detector saw has two witnesses, so it needs less of each.
_SEEN_CORRELATION, _UNSEEN_CORRELATION = 0.3, 0.7
_SEEN_BONUS = 0.3  # added to its correlation, when two candidates compete
_SEEN_SIZE, _UNSEEN_SIZE = 0.12, 0.3
_SEEN_REFRACTORY, _UNSEEN_REFRACTORY = 0.35, 0.55  # of the cycle; above a half, no filling wave is a beat


@dataclass(frozen=True)
class Contractions:
    """Each array has one value for each contraction."""

    onsets_s: Floats
    amplitudes: Floats
    rates: Floats  # the fastest shortening, per second
    correlation: Floats  # Pearson's r of its slope with that of the median contraction
    seen: Floats  # 1 if the detector found it, and 0 if only the template did

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((5, 0)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*np.hstack([list(vars(part).values()) for part in parts]))

    def __len__(self) -> int:
        return len(self.onsets_s)

    def where(self, keep: Mask) -> Self:
        return type(self)(*(values[keep] for values in vars(self).values()))


def refine(strain: Resampled, rough_s: Floats) -> Contractions:
    if len(rough_s) < 2:
        return Contractions.none()

    smooth = band_pass(strain.values, RATE_HZ, None, _SMOOTH_HZ, order=2)
    slope = np.gradient(smooth) * RATE_HZ
    rough = np.rint(rough_s * RATE_HZ).astype(np.intp).clip(0, len(slope) - 1)
    period = _period(slope)
    cycle = period or max(int(np.median(np.diff(rough))), _SHORTEST_CYCLE)
    before, after = min(cycle, _LONGEST_CYCLE) // 6, 2 * min(cycle, _LONGEST_CYCLE) // 3

    # Whatever is slower than a regular heart is not the heart.
    sharp = band_pass(slope, RATE_HZ, _HIGH_PASS_SHARE * RATE_HZ / period, None, order=2) if period else slope

    places = rough
    for _ in range(3):
        correlation, size = _match(sharp, np.median(_cut(sharp, places, before, after), axis=0), before)
        seen = _nearest_peaks(correlation, rough, _SEARCH)
        places = _choose(correlation, size, seen, cycle)
        if len(places) < 2:
            return Contractions.none()

    # Filling varies with the interval far more than shortening does, so shortening sets the time.
    template = np.median(_cut(slope, places, before, after), axis=0)
    falls = _cross_correlate(np.minimum(slope, 0), np.minimum(template, 0), before)
    nearby = _cut(falls, places, _SEARCH // 2, _SEARCH // 2 + 1)
    tops = nearby.argmax(axis=1)
    onsets = places - _SEARCH // 2 + tops + vertex(nearby, tops) + _onset(template) - before

    starts = np.rint(onsets).astype(np.intp)
    shapes = _cut(smooth, starts, before, after)
    found = Contractions(
        onsets_s=onsets / RATE_HZ,
        amplitudes=(np.maximum.accumulate(shapes, axis=1) - shapes).max(axis=1),
        rates=-_cut(slope, starts, before, after).min(axis=1),
        correlation=correlation[places],
        seen=np.isin(places, seen).astype(np.float64),
    )
    in_gap = _cut(strain.gaps.astype(np.float64), starts, before, after // 2).any(axis=1)
    return found.where((starts >= before) & (starts + after // 2 < len(slope)) & ~in_gap)


def _period(slope: Floats) -> int | None:
    """A regular rhythm's cycle in samples, which holds however many beats the detector missed."""
    autocorrelation = _autocorrelation(band_pass(slope, RATE_HZ, _SWAY_HZ, None, order=2))
    searched = autocorrelation[_SHORTEST_CYCLE : 3 * _LONGEST_CYCLE]
    periods = _SHORTEST_CYCLE + signal.find_peaks(searched, height=_LEAST_AUTOCORRELATION)[0]

    # With its fundamental filtered out, a slow heart repeats at half its cycle too. Unfiltered, it does not.
    whole = _autocorrelation(slope)
    doubled = ndimage.maximum_filter1d(whole, _SEARCH).take(2 * periods, mode="clip")
    periods = periods[whole[periods] > doubled - _HALF_CYCLE_LOSS]
    if not len(periods):
        return None
    heights = autocorrelation[periods]
    return int(periods[np.argmax(heights > _NEAR_BEST_SHARE * heights.max())])


def _autocorrelation(values: Floats) -> Floats:
    """The autocorrelation at each lag in samples, of values clipped so that a jolt cannot dominate it."""
    clipped = np.clip(values, *np.quantile(values, [0.02, 0.98]))
    products = signal.correlate(clipped, clipped)[len(values) - 1 :][: 6 * _LONGEST_CYCLE]
    return np.asarray(products / (products[0] or 1.0))


def _match(slope: Floats, template: Floats, before: int) -> tuple[Floats, Floats]:
    """At each sample, Pearson's r with the template, and the multiple of it that fits best."""
    template = template - template.mean()
    window, energy = np.ones(len(template)), float(template @ template) or 1.0
    products = _cross_correlate(slope, template, before)
    spread = _cross_correlate(slope**2, window, before) - _cross_correlate(slope, window, before) ** 2 / len(
        window
    )
    return products / np.sqrt(energy * np.maximum(spread, 1e-6 * energy)), products / energy


def _choose(correlation: Floats, size: Floats, seen: Indices, cycle: int) -> Indices:
    """The best matches, and then the detector's beats that crowd none of them."""
    usual_correlation, usual_size = np.median(correlation[seen]), np.median(size[seen])

    def score(places: Indices, least_correlation: float, least_size: float) -> Floats:
        fit = (correlation[places] > least_correlation * usual_correlation) & (
            size[places] > least_size * usual_size
        )
        values = np.zeros(len(correlation))
        values[places[fit]] = correlation[places[fit]].clip(0)
        return values

    detected = score(seen, _SEEN_CORRELATION, _SEEN_SIZE)
    matched = score(signal.find_peaks(correlation)[0], _UNSEEN_CORRELATION, _UNSEEN_SIZE)
    best = signal.find_peaks(
        matched + _SEEN_BONUS * detected, height=1e-9, distance=_UNSEEN_REFRACTORY * cycle
    )[0]

    detected[best] += 1
    chosen: Indices = signal.find_peaks(detected, height=1e-9, distance=_SEEN_REFRACTORY * cycle)[0]
    return chosen


def _nearest_peaks(values: Floats, places: Indices, reach: int) -> Indices:
    return np.asarray(
        (places - reach + _cut(values, places, reach, reach + 1).argmax(axis=1)).clip(0, len(values) - 1)
    )


def _cross_correlate(values: Floats, template: Floats, before: int) -> Floats:
    return np.correlate(np.pad(values, (before, len(template) - before - 1)), template)


def _cut(values: Floats, starts: Indices, before: int, after: int) -> Floats:
    return cut(values, starts - before, before + after, hold_ends=True)


def _onset(slope: Floats) -> float:
    """Where the tangent at the steepest fall meets the highest point before it."""
    steepest = int(slope.argmin())
    course = np.cumsum(slope[: steepest + 1]) - slope[: steepest + 1] / 2
    return steepest + float((course.max() - course[-1]) / slope[steepest]) if slope[steepest] < 0 else 0.0
