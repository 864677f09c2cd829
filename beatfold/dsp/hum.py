"""Removing mains hum. A line is removed only if it stands out of the spectrum.

A heart's harmonics lie one heart rate apart, so each has a neighbour of its own size, and hum has none.
`pace` is how many times faster than a pig's the heart is.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from beatfold.dsp.filters import Spectrum
from beatfold.recording import Floats

_MAINS_HZ = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 200.0, 240.0)  # four harmonics of each supply
_PROMINENCE = 4.0  # in power, over the largest neighbour

_TRACKED_LINES = 6  # the first three harmonics; an ECG has nothing to lose above them
_TRACKED_TOLERANCE = 0.02  # of the frequency, for the supply's drift and the recorder's clock
_TRACKED_BLOCK_S = 0.2  # holds whole periods of both 50 and 60 Hz

_CLEARED_REACH_HZ = 0.7  # the same drift at the fundamental, and the line's own width
_NEIGHBOURS_HZ = 4.0  # holds another harmonic of any heart rate


def subtract_hum(values: Floats, rate_hz: float, pace: float) -> Floats:
    """One row less each line, tracked in time. Unlike a notch filter this does not ring at a sharp wave.

    The row must have no baseline, which would leak into the line.
    """
    length = fft.next_fast_len(len(values), real=True)
    spectrum = fft.rfft(values, length)
    power = spectrum.real**2 + spectrum.imag**2
    bins_per_hz = length / rate_hz

    for mains_hz in _MAINS_HZ[:_TRACKED_LINES]:
        centre = round(mains_hz * bins_per_hz)
        near = round(_TRACKED_TOLERANCE * centre) + 2
        far = near + round(max(0.1 * mains_hz, 2.5 * pace) * bins_per_hz)
        first, end = centre - near, centre + near + 1
        if end < len(power) and far <= centre and _stands_out(power, centre - far, first, end, centre + far):
            cycles_per_sample = (first + int(power[first:end].argmax())) / length
            values = values - _tracked_tone(values, cycles_per_sample, round(_TRACKED_BLOCK_S * rate_hz))
    return values


def clear_hum(spectrum: Spectrum, pace: float) -> bool:
    """Zero each line in place, in the spectrum of rows that were slowed by `pace`. True if there was one."""
    power = np.sum(spectrum.bins.real**2 + spectrum.bins.imag**2, axis=0)
    offsets_hz = (-_NEIGHBOURS_HZ, -_CLEARED_REACH_HZ, _CLEARED_REACH_HZ, _NEIGHBOURS_HZ)
    found = False
    for mains_hz in _MAINS_HZ:
        low, first, end, high = (round((mains_hz / pace + hz) / spectrum.step_hz) for hz in offsets_hz)
        if _stands_out(power, low, first, end, high):
            spectrum.bins[:, first:end] = 0
            found = True
    return found


def _stands_out(power: NDArray[np.floating], low: int, first: int, end: int, high: int) -> bool:
    """Whether the bins from `first` to `end` rise far above the others from `low` to `high`."""
    neighbours = max(power[low:first].max(initial=0), power[end:high].max(initial=0))
    return bool(power[first:end].max(initial=0) > _PROMINENCE * neighbours)


def _tracked_tone(values: Floats, cycles_per_sample: float, block: int) -> Floats:
    count = len(values) // block
    if count < 2:
        return np.zeros(len(values))

    # The carrier as an outer product costs a hundredth of the exponentials.
    turn = 2j * np.pi * cycles_per_sample
    within, between = np.exp(turn * np.arange(block)), np.exp(turn * block * np.arange(count + 1))
    phasors = (
        values[: count * block].reshape(count, block) @ within.conj() * between[:count].conj() * (2 / block)
    )

    edges = np.concatenate([[1.5 * phasors[0] - phasors[1] / 2], (phasors[1:] + phasors[:-1]) / 2])
    edges = np.concatenate([edges, phasors[-1] + (phasors[-1] - phasors[-2]) * np.array([0.5, 1.5])])
    tracked = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(block) / block)
    tone: Floats = (tracked * np.outer(between, within)).real.ravel()[: len(values)]
    return tone
