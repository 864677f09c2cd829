"""Changing the sample rate: of a whole signal without delay, or of a stream as it arrives."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from beatfold.recording import Floats

# A Kaiser-windowed sinc of this half-length, in periods of the lower rate, is flat up to 0.4 of that
# rate and 55 dB down from 0.6 of it.
_SINC_REACH = 8
_KAISER_BETA = 5.0
_SINC_PHASES = 2**9
_CACHED_ROWS = 512  # of neighbours at a time; all at once is five times slower

_CAUSAL_CORNER = 0.2  # of the new rate; a second-order filter is then 16 dB down at the Nyquist frequency


def resample(values: NDArray[Any], from_hz: float, to_hz: float) -> Floats:
    """The same signal at another rate, with no delay and no aliasing below 0.4 of the lower rate."""
    if from_hz == to_hz or values.shape[-1] == 0:
        return values.astype(float, copy=False)
    if values.ndim > 1:
        return np.array([resample(row, from_hz, to_hz) for row in values])

    count = math.ceil(len(values) * to_hz / from_hz - 1e-9)
    factor = math.floor(from_hz / to_hz + 1e-9)
    while factor > 1:
        # In steps, so that an absurd rate cannot ask for an enormous filter.
        step = factor if factor <= 64 else 16
        values, from_hz = _decimate(values, step), from_hz / step
        factor = math.floor(from_hz / to_hz + 1e-9)

    if math.isclose(from_hz, to_hz, rel_tol=1e-9):
        return values[:count].astype(float, copy=False)
    return _interpolate(values, from_hz / to_hz, count)


def _decimate(values: Floats, factor: int) -> Floats:
    """A polyphase filter as one matrix product, which is several times faster than `upfirdn`."""
    taps = _polyphase_taps(factor)
    count = -(-len(values) // factor)
    lead = _SINC_REACH * factor
    blocks = _extend(values, lead, (count + len(taps)) * factor - lead - len(values)).reshape(-1, factor)

    parts = taps @ blocks.T
    row, column = parts.strides
    decimated: Floats = as_strided(parts, (len(taps), count), (row + column, column)).sum(axis=0)
    return decimated


def _interpolate(values: Floats, step: float, count: int) -> Floats:
    """`count` values, `step` samples apart."""
    table = _interpolation_taps(round(max(step, 1.0), 2))
    reach = table.shape[1] // 2

    ticks = np.rint(np.arange(count) * (step * _SINC_PHASES)).astype(np.intp)
    index, phase = ticks // _SINC_PHASES, ticks & (_SINC_PHASES - 1)
    neighbours = sliding_window_view(_extend(values, reach - 1, reach + 3), 2 * reach)

    interpolated = np.empty(count)
    for start in range(0, count, _CACHED_ROWS):
        part = slice(start, start + _CACHED_ROWS)
        np.vecdot(neighbours[index[part]], table.take(phase[part], axis=0), out=interpolated[part])
    return interpolated


def _extend(values: Floats, before: int, after: int) -> Floats:
    return np.concatenate([np.full(before, values[0]), values, np.full(after, values[-1])], dtype=float)


def _windowed_sinc(distance: Floats) -> Floats:
    inside = np.clip(1 - (distance / _SINC_REACH) ** 2, 0, None)
    return np.where(inside > 0, np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(inside)), 0.0)


@lru_cache(maxsize=32)
def _polyphase_taps(factor: int) -> Floats:
    taps = _windowed_sinc(np.arange(-_SINC_REACH * factor, _SINC_REACH * factor) / factor)
    scaled: Floats = taps / taps.sum()
    return scaled.reshape(-1, factor)


@lru_cache(maxsize=16)
def _interpolation_taps(stretch: float) -> Floats:
    reach = math.ceil(_SINC_REACH * stretch)
    distance = np.arange(1 - reach, reach + 1) - np.arange(_SINC_PHASES)[:, None] / _SINC_PHASES
    taps = _windowed_sinc(distance / stretch)
    scaled: Floats = taps / taps.sum(axis=1, keepdims=True)
    return scaled


class CausalResampler:
    """Resamples a stream chunk by chunk, with no look ahead. Any chunking gives the same output.

    The output is the change from the first sample, and a gap holds the last value.
    """

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._step = from_hz / to_hz
        self._low_pass = None
        if from_hz > to_hz:
            self._low_pass = signal.butter(2, _CAUSAL_CORNER * to_hz, fs=from_hz, output="sos")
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
