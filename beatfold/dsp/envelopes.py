"""Envelopes of a mean cycle, and the spans where they pass a threshold (Giorgis et al. 2012)."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from beatfold.recording import Floats

# From the mean cycle as [axis, sample], and a smoothing width in samples, to an array of the same shape.
Envelope = Callable[[Floats, int], Floats]


def absolute(mean: Floats, width: int) -> Floats:
    return smooth(np.abs(mean), width)


def squared(mean: Floats, width: int) -> Floats:
    return smooth(mean**2, width)


def smooth(values: Floats, width: int) -> Floats:
    """A centred moving average along the last axis. An even width is raised by one, to keep it centred."""
    return np.asarray(uniform_filter1d(values, width | 1, axis=-1, mode="nearest"))


def run_around(envelope: Floats, peak: int, level: float) -> tuple[int, int]:
    """The first sample and the end of the unbroken run about `peak` that stays at or above `level`."""
    below = np.flatnonzero(envelope < level)
    place = int(np.searchsorted(below, peak))
    first = int(below[place - 1]) + 1 if place else 0
    end = int(below[place]) if place < len(below) else len(envelope)
    return first, end
