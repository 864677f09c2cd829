"""Causal filters that make a strain signal ready for a detector. Any chunking gives the same output."""

import numpy as np
from scipy import signal

from beatfold.recording import Floats

RATE_HZ = 200.0  # the paper's; both detectors count in its samples

_ANTI_ALIAS_HZ = 40.0
_DRIFT_HZ = 0.5  # temperature and breathing lie below the slowest heart
_LEVEL_MEMORY_S = 3.0
_LARGEST_LEVEL = 6.0  # a jolt must not throw the network far from all that it has seen


class Resampler:
    """From any rate to 200 Hz, as the change from the first sample. A gap holds the last value."""

    def __init__(self, rate_hz: float) -> None:
        self._step = rate_hz / RATE_HZ
        self._low_pass = None
        if rate_hz > RATE_HZ:
            self._low_pass = signal.butter(2, _ANTI_ALIAS_HZ, fs=rate_hz, output="sos")
        self._filter_state = np.zeros((1, 2))
        self._origin: float | None = None
        self._held = 0.0
        self._previous = 0.0
        self._taken = 0
        self._given = 0

    def feed(self, chunk: Floats) -> Floats:
        if not len(chunk):
            return np.empty(0)

        values = self._fill_gaps(chunk)
        if self._low_pass is not None:
            values, self._filter_state = signal.sosfilt(self._low_pass, values, zi=self._filter_state)

        known = np.arange(self._taken - 1, self._taken + len(values))
        self._taken += len(values)
        wanted = np.arange(self._given, int(known[-1] / self._step) + 2) * self._step
        wanted = wanted[wanted <= known[-1]]
        self._given += len(wanted)

        resampled = np.interp(wanted, known, np.concatenate([[self._previous], values]))
        self._previous = values[-1]
        return np.asarray(resampled)

    def _fill_gaps(self, chunk: Floats) -> Floats:
        present = np.isfinite(chunk)
        if self._origin is None and present.any():
            self._origin = float(chunk[present.argmax()])

        values = np.concatenate([[self._held], chunk - (self._origin or 0.0)])
        latest = np.maximum.accumulate(np.where(present, np.arange(1, len(values)), 0))
        self._held = values[latest[-1]]
        return values[latest]


class Leveller:
    """Takes out drift and divides by the recent RMS, so that the network sees no offset and no gain."""

    _HIGH_PASS = signal.butter(1, _DRIFT_HZ, "highpass", fs=RATE_HZ)
    _KEEP = float(np.exp(-1 / (_LEVEL_MEMORY_S * RATE_HZ)))

    def __init__(self) -> None:
        self._drift_state = np.zeros(1)
        self._level_state = np.zeros((2, 1))

    def feed(self, values: Floats) -> Floats:
        if not len(values):
            return values

        swing, self._drift_state = signal.lfilter(*self._HIGH_PASS, values, zi=self._drift_state)
        terms = np.array([swing**2, np.ones(len(swing))])
        (energy, weight), self._level_state = signal.lfilter(
            [1], [1, -self._KEEP], terms, zi=self._level_state
        )

        level = np.sqrt(energy / weight)
        levelled: Floats = np.divide(swing, level, out=np.zeros(len(swing)), where=level > 0)
        return np.clip(levelled, -_LARGEST_LEVEL, _LARGEST_LEVEL)
