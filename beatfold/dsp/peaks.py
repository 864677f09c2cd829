"""The place and the width of a peak."""

import numpy as np

from beatfold.dsp.arrays import Indices
from beatfold.recording import Floats


def vertex(curves: Floats, tops: Indices) -> Floats:
    """Parabolic interpolation: how far, in samples, each row's true peak lies from its sample in `tops`."""
    inner = tops.clip(1, curves.shape[1] - 2)
    left, middle, right = curves[np.arange(len(tops)), inner + np.array([[-1], [0], [1]])].astype(np.float64)
    offset = (left - right) / (2 * np.minimum(left - 2 * middle + right, -1e-12))
    return np.where(inner == tops, offset.clip(-1, 1), 0.0)


def run_around(envelope: Floats, peak: int, level: float) -> tuple[int, int]:
    """The first sample and the end of the unbroken run about `peak` that stays at or above `level`."""
    below = np.flatnonzero(envelope < level)
    place = int(np.searchsorted(below, peak))
    first = int(below[place - 1]) + 1 if place else 0
    end = int(below[place]) if place < len(below) else len(envelope)
    return first, end
