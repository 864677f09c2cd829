"""Changing the sample rate: of a whole signal without delay, or of a stream as it arrives."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from beatfold.dsp.arrays import Indices
from beatfold.recording import Floats

# A Kaiser-windowed sinc of this half-length, in periods of the lower rate, is flat up to 0.4 of that
# rate and 55 dB down from 0.6 of it.
_SINC_REACH = 8
_KAISER_BETA = 5.0
_SINC_PHASES = 2**9
_BLOCK = 2 * _SINC_REACH  # outputs that are decimated at once: the filter's length
_CACHED_ROWS = 512  # of neighbours at a time; all at once is five times slower
_LONGEST_PERIOD = 500  # outputs after which two rates may come back into step
_LEAST_PERIODS = 16  # fewer are no quicker side by side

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
    """The filter as one product with a Toeplitz matrix, which is several times faster than `upfirdn`."""
    count = -(-len(values) // factor)
    lead, width = _SINC_REACH * factor, _BLOCK * factor
    rows = -(-count // _BLOCK) + 1
    blocks = _extend(values, lead, rows * width - lead - len(values)).reshape(rows, width)

    # Each block of the output draws on its own block of the input, and on the next.
    own, following = _toeplitz_taps(factor)
    decimated: Floats = blocks[:-1] @ own
    decimated += blocks[1:] @ following
    return decimated.ravel()[:count]


def _interpolate(values: Floats, step: float, count: int) -> Floats:
    """`count` values, `step` samples apart."""
    table = _interpolation_taps(round(max(step, 1.0), 2))
    reach = table.shape[1] // 2

    ratio = Fraction(step).limit_denominator(_LONGEST_PERIOD)
    if float(ratio) == step and count >= _LEAST_PERIODS * ratio.denominator:
        return _interpolate_periods(values, ratio, count, table)

    index, phase = _places(step, count)
    neighbours = sliding_window_view(_extend(values, reach - 1, reach + 3), 2 * reach)

    interpolated = np.empty(count)
    for start in range(0, count, _CACHED_ROWS):
        part = slice(start, start + _CACHED_ROWS)
        np.vecdot(neighbours[index[part]], table.take(phase[part], axis=0), out=interpolated[part])
    return interpolated


def _interpolate_periods(values: Floats, step: Fraction, count: int, table: Floats) -> Floats:
    """Where the taps repeat, as from 498 to 500 Hz, each set of them is applied to all periods at once."""
    inputs, outputs, width = step.numerator, step.denominator, table.shape[1]
    periods = -(-count // outputs)
    extended = _extend(values, width // 2 - 1, max(periods * inputs - len(values), 0) + width)
    by_period = sliding_window_view(extended, inputs + width)[::inputs][:periods].T.copy()

    interpolated = np.empty((outputs, periods))
    index, phase = _places(float(step), outputs)
    rows, taps = index[:, None] + np.arange(width), table[phase, None]
    at_once = -(-_CACHED_ROWS // periods)
    for start in range(0, outputs, at_once):
        part = slice(start, start + at_once)
        np.matmul(taps[part], by_period.take(rows[part], axis=0), out=interpolated[part, None])
    return interpolated.T.ravel()[:count]


def _places(step: float, count: int) -> tuple[Indices, Indices]:
    """For each output, the input at or before it, and the row of the taps for what is left."""
    ticks = np.rint(np.arange(count) * (step * _SINC_PHASES)).astype(np.intp)
    return ticks // _SINC_PHASES, ticks & (_SINC_PHASES - 1)


def _extend(values: Floats, before: int, after: int) -> Floats:
    return np.concatenate([np.full(before, values[0]), values, np.full(after, values[-1])], dtype=float)


def _windowed_sinc(distance: Floats) -> Floats:
    inside = np.clip(1 - (distance / _SINC_REACH) ** 2, 0, None)
    return np.where(inside > 0, np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(inside)), 0.0)


@lru_cache(maxsize=32)
def _toeplitz_taps(factor: int) -> Floats:
    """As [block, input, output]: the filter, moved on by `factor` for each output of a block."""
    distance = np.arange(2 * _BLOCK * factor)[:, None] / factor - np.arange(_BLOCK) - _SINC_REACH
    taps = _windowed_sinc(distance)
    scaled: Floats = taps / taps.sum(axis=0)
    return scaled.reshape(2, -1, _BLOCK)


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
