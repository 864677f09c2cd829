"""Rows that mark an event between two samples, and hold no sample themselves."""

import numpy as np
from numpy.typing import NDArray

from beatfold.recording import Floats

# A table with more empty rows than this mixes rates, and they belong to its faster channel.
_MAX_EVENT_SHARE = 0.2
# Samples that are further apart than this many usual steps have lost one between them.
_ONE_STEP = 1.5


def event_rows(times_s: Floats, samples: Floats) -> NDArray[np.bool_]:
    """The rows with no sample that take no place in time. An empty row in its place is a gap, and stays."""
    is_empty = np.asarray(np.isnan(samples).all(axis=1))
    filled = np.flatnonzero(~is_empty)
    if len(filled) < 2 or not 0 < is_empty.mean() <= _MAX_EVENT_SHARE:
        return np.zeros(len(times_s), bool)

    # The nearest samples on each side, or at an end of the block the nearest two.
    following = np.searchsorted(filled, np.arange(len(times_s)))
    before_s = np.append(-np.inf, times_s[filled])[following]
    after_s = np.append(times_s[filled], np.inf)[following]

    is_out_of_order = (times_s < before_s) | (times_s > after_s)
    is_surplus = after_s - before_s < _ONE_STEP * np.median(np.diff(times_s[filled]))
    events: NDArray[np.bool_] = is_empty & (is_out_of_order | is_surplus)
    return events
