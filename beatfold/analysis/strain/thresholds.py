"""The paper's dynamic-threshold detector: a beat is a passage from a high stretch to a low one."""

from enum import Enum, auto

import numpy as np

from beatfold.analysis.strain.stream import RATE_HZ
from beatfold.dsp.resampling import CausalResampler
from beatfold.recording import Floats

# All from section II.C.1 of the paper, in samples.
_WINDOW = round(2.0 * RATE_HZ)
_UPDATE = round(0.1 * RATE_HZ)
_SHORTEST_TROUGH = round(0.12 * RATE_HZ)
_SHORTEST_PEAK = round(0.05 * RATE_HZ)
_QUANTILES = (0.4, 0.6)

_WARM_UP = _WINDOW // 2  # the paper is silent; with less than a beat, quantiles mean nothing


class _Area(Enum):
    TROUGH = auto()
    MIDDLE = auto()
    PEAK = auto()


class ThresholdDetector:
    """Causal. A beat's time is the centre of the last peak, and it is known 120 ms into the trough."""

    def __init__(self, rate_hz: float) -> None:
        self._resampler = CausalResampler(rate_hz, RATE_HZ)
        self._recent = np.empty(0)
        self._count = 0
        self._low, self._high = -np.inf, np.inf
        self._area = _Area.MIDDLE
        self._area_start = 0
        self._peak_centre: float | None = None

    def feed(self, strain: Floats) -> list[float]:
        """The beats that these next samples reveal, in seconds from the first sample ever fed."""
        values = self._resampler.feed(strain)
        history = np.concatenate([self._recent, values])

        beats_s = []
        for position, value in enumerate(values.tolist(), start=len(self._recent)):
            if self._count >= _WARM_UP and self._count % _UPDATE == 0:
                window = history[max(position - _WINDOW, 0) : position]
                self._low, self._high = np.quantile(window, _QUANTILES).tolist()
            if (beat := self._step(value)) is not None:
                beats_s.append(beat / RATE_HZ)

        self._recent = history[-_WINDOW:]
        return beats_s

    def _step(self, value: float) -> float | None:
        area = _Area.PEAK if value > self._high else _Area.TROUGH if value < self._low else _Area.MIDDLE
        if area is not self._area:
            if self._area is _Area.PEAK and self._count - self._area_start >= _SHORTEST_PEAK:
                self._peak_centre = (self._area_start + self._count - 1) / 2
            self._area, self._area_start = area, self._count
        self._count += 1

        if area is not _Area.TROUGH or self._count - self._area_start < _SHORTEST_TROUGH:
            return None
        beat, self._peak_centre = self._peak_centre, None
        return beat
