"""Missing and constant stretches of a signal."""

import numpy as np

from beatfold.dsp.arrays import Indices, Mask
from beatfold.recording import Floats

# Beyond this a sample is no measurement, and its square would soon overflow.
LARGEST_VALUE = 1e60

_ROUNDING = 1e-12  # of a level: what resampling leaves of a constant


def fill_gaps(values: Floats) -> tuple[Floats, Mask]:
    """One row with a straight line across each gap, and where the gaps were. All gap gives zeros."""
    gaps = ~(np.abs(values) < LARGEST_VALUE)
    if not gaps.any():
        return values, gaps
    if gaps.all():
        return np.zeros(len(values)), gaps

    known = np.flatnonzero(~gaps)
    filled = values.copy()
    filled[gaps] = np.interp(np.flatnonzero(gaps), known, values[known])
    return filled, gaps


def runs(mask: Mask, least: float = 0) -> Indices:
    """A row for each run of at least `least` true values: its first index, and the index after its last."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    return np.asarray(edges[edges[:, 1] - edges[:, 0] >= least])


def long_runs(mask: Mask, least: float) -> Mask:
    """The mask without its runs of fewer than `least` true values."""
    long = np.zeros(len(mask), bool)
    if np.count_nonzero(mask) >= least:
        for first, end in runs(mask, least):
            long[first:end] = True
    return long


def constant_stretches(values: Floats, least: float) -> Mask:
    """Where the value stays the same for at least `least` steps, or throughout."""
    unchanged = np.abs(values[1:] - values[:-1]) <= _ROUNDING * np.abs(values[1:])
    if unchanged.all():
        return np.ones(len(values), bool)
    constant = np.zeros(len(values), bool)
    if np.count_nonzero(unchanged) >= least:
        for first, last in runs(unchanged, least):
            constant[first : last + 1] = True
    return constant
