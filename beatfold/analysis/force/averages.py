"""R-triggered ensemble averages of a chest signal's low-frequency and high-frequency parts."""

from dataclasses import dataclass

import numpy as np

from beatfold.dsp import epochs
from beatfold.dsp.channels import Resampled
from beatfold.dsp.filters import band_pass
from beatfold.recording import Floats

# Section 2.3 of the paper, for a heart at a pig's or a person's pace.
RATE_HZ = 1000.0
LOW_BAND_HZ = (0.5, 5.0)
HIGH_BAND_HZ = (10.0, 20.0)
BEFORE, AFTER = 180, 520  # samples about the R peak

FRAME = epochs.Frame(RATE_HZ, BEFORE, BEFORE + AFTER + 1)
TIME_S = FRAME.times_s

_LONGEST_LAG = 60  # the paper found tens of milliseconds

# A beat is a movement artefact when its squared distance from the median beat is this many times the usual.
_ARTEFACT_RATIO = 6.0

# The average's power over that of its own error. Noise alone gives about 1, and seldom 4.
_LEAST_SNR = 8.0


@dataclass(frozen=True)
class Average:
    """One part of a signal from -180 to 520 ms. `beats` has a row for each R peak, with NaN if unused."""

    beats: Floats
    mean: Floats
    spread: Floats  # the standard deviation

    @property
    def count(self) -> int:
        return int(np.isfinite(self.beats[:, 0]).sum())

    @property
    def follows_the_heart(self) -> bool:
        return bool(self.count * self.mean.var() > _LEAST_SNR * np.mean(self.spread**2))


def average(signal: Resampled, band_hz: tuple[float, float], beats_s: Floats) -> Average | None:
    """Leaves out beats at an edge, in a gap or under a movement. None if fewer than two remain."""
    if not len(signal.values):
        return None
    starts, count = epochs.first_samples(beats_s, FRAME), FRAME.count
    whole = epochs.whole(beats_s, FRAME, len(signal.values))
    whole &= ~epochs.cut(signal.gaps, starts, count).any(axis=1)
    if whole.sum() < 2:
        return None

    beats = epochs.cut(band_pass(signal.values, RATE_HZ, *band_hz, order=4), starts, count, hold_ends=True)
    distance = (beats - np.median(beats[whole], axis=0)).var(axis=1)
    used = whole & (distance <= _ARTEFACT_RATIO * np.median(distance[whole]) + 0.01 * beats[whole].var())

    beats[~used] = np.nan
    return Average(beats, beats[used].mean(axis=0), beats[used].std(axis=0, ddof=1))


def correlations(first: Floats, second: Floats) -> Floats:
    """Pearson's r where they overlap, for each lag of `second` from -60 to 60 ms."""

    def at(lag: int) -> float:
        a, b = first[max(-lag, 0) : len(first) - max(lag, 0)], second[max(lag, 0) : len(second) + min(lag, 0)]
        a, b = a - a.mean(), b - b.mean()
        return float(a @ b / (np.sqrt((a @ a) * (b @ b)) or 1))

    return np.array([at(lag) for lag in range(-_LONGEST_LAG, _LONGEST_LAG + 1)])


def lag_s(position: float) -> float:
    """The lag at a position in the result of `correlations`."""
    return (position - _LONGEST_LAG) / RATE_HZ
