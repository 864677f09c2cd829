"""The causal preprocessing of strain for the network. Any chunking gives the same output."""

import numpy as np
from scipy import signal

from beatfold.recording import Floats

RATE_HZ = 200.0  # the paper's; both detectors count in its samples

_DRIFT_HZ = 0.5  # temperature and breathing lie below the slowest heart
_LEVEL_MEMORY_S = 3.0  # a few beats, so that the gain does not follow each one
_LARGEST_LEVEL = 6.0  # a jolt must not throw the network far from all that it has seen


class GainControl:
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
