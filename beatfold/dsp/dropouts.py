"""Samples that a recorder made up where it had none: zeros, a held value, or a fill value such as -9999."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatfold.dsp.arrays import Mask
from beatfold.dsp.gaps import LARGEST_VALUE, runs

# A fill value lies this many ranges of the other samples away from all of them.
_LONE_DISTANCE = 3.0  # as a single sample; no wave gets there and back without one in between
_RUN_DISTANCE = 0.3  # in runs, as a zero does beside gravity or a converter's offset
_PROBES = 512  # samples that are looked at first, to spare most channels the full test

_SHORTEST_RUN_S, _SHORTEST_RUN = 0.024, 5  # longer than a sample of 50 Hz that was repeated to a higher rate
_MOST_RUNS_PER_S = 8.0  # with more, constant runs are the signal's nature
_LEAST_JUMP = 3.5  # in converter steps; a quiet signal enters and leaves its runs by one or two
_LEAST_JUMP_SHARE = 1e-4  # of the range; less is rounding
_ABRUPT_RATIO = 3.0  # of a jump to the step beyond it; a wave leaves a level no faster than it goes on
_EDGE = 4  # samples beside a run that show how the signal meets it
_LONGEST_CLIP_S = 0.3  # a wave is cut off at the converter's limit for less than this


def fill_values(samples: NDArray[Any]) -> Mask | None:
    """Where the smallest or the largest value stands far apart from all the rest. None if nowhere."""
    if len(samples) < 3:
        return None
    low, high = float(samples.min()), float(samples.max())
    if np.isnan(low):
        low, high = float(np.fmin.reduce(samples)), float(np.fmax.reduce(samples))
    for looked_at in (samples[:: len(samples) // _PROBES + 1], samples):
        rest = looked_at[(looked_at > low) & (looked_at < high)]
        if not len(rest):
            return None
        least, most = float(rest.min()), float(rest.max())
        if most == least or max(least - low, high - most) < _RUN_DISTANCE * (most - least):
            return None

    filled = np.zeros(len(samples), bool)
    for value, distance in ((low, least - low), (high, high - most)):
        equal = samples == value
        in_runs = len(runs(equal, _SHORTEST_RUN)) > 0
        if distance >= (_RUN_DISTANCE if in_runs else _LONE_DISTANCE) * (most - least):
            filled |= equal
    return filled if filled.any() else None


def held_values(samples: NDArray[Any], rate_hz: float) -> Mask | None:
    """Constant runs that the signal jumps into or out of. None if there are none.

    The level line between the waves of a synthetic signal is no such run, and neither is a clipped wave.
    """
    found = runs(samples[1:] == samples[:-1], max(_SHORTEST_RUN_S * rate_hz, _SHORTEST_RUN) - 1)
    if not 0 < len(found) <= _MOST_RUNS_PER_S * len(samples) / rate_hz:
        return None

    values = samples.astype(float)
    values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
    steps = np.abs(np.diff(values))
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    least_jump = max(_LEAST_JUMP * steps[steps > 0].min(initial=np.inf), _LEAST_JUMP_SHARE * (high - low))

    # For each run and each of its two sides, the steps that lead away from it.
    outward = np.arange(_EDGE + 1)
    beside = np.stack([found[:, :1] - outward, found[:, 1:] + outward], axis=1).clip(0, len(values) - 1)
    away = np.diff(values[beside])
    jump = np.abs(away[..., 0])
    turns = (away[..., 1:] * away[..., :1] < 0).any(axis=-1)
    is_abrupt = (jump > least_jump) & (turns | (jump > _ABRUPT_RATIO * np.abs(away[..., 1])))

    is_clip = np.isin(values[found[:, 0]], (low, high)) & (np.diff(found)[:, 0] < _LONGEST_CLIP_S * rate_hz)
    held = np.zeros(len(samples), bool)
    for first, last in found[is_abrupt.any(axis=1) & ~is_clip]:
        held[first : last + 1] = True
    return held if held.any() else None
