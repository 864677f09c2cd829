"""Getting samples ready: gaps, rates, baseline and bands. Every function works along the last axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from beatfold.recording import Channel, Floats

Mask = NDArray[np.bool_]

# Beyond this a sample is no measurement, and its square would soon overflow.
LARGEST_VALUE = 1e60

# A Kaiser-windowed sinc of this half-length, in periods of the lower rate, is flat up to 0.4 of that
# rate and 55 dB down from 0.6 of it.
_SINC_REACH = 8
_KAISER_BETA = 5.0
_SINC_PHASES = 2**9
_CACHED_ROWS = 512  # of neighbours at a time; all at once is five times slower

# A corner closer to the Nyquist frequency than this has nothing left to cut.
_HIGHEST_CORNER = 0.95

_BASELINE_POINTS = 41  # block means within one span of the regression


@dataclass(frozen=True)
class Conditioned:
    """A channel at a working rate: finite `values` in its unit, and where they bridge a gap."""

    values: Floats
    gaps: Mask
    rate_hz: float


def at_rate(channel: Channel, rate_hz: float) -> Conditioned:
    """The channel with its gaps bridged, at exactly `rate_hz`. The first sample stays at time 0."""
    whole = channel.samples.dtype.kind == "i" and (
        channel.missing is None or not (channel.samples == channel.missing).any()
    )
    if whole and max(abs(channel.scale), abs(channel.offset)) < LARGEST_VALUE:
        # Scaling after decimation spares two passes over the fast samples.
        values = resample(channel.samples, channel.rate_hz, rate_hz)
        return Conditioned(values * channel.scale + channel.offset, np.zeros(len(values), bool), rate_hz)

    filled, gaps = fill_gaps(channel.values())
    values = resample(filled, channel.rate_hz, rate_hz)
    if not gaps.any():
        return Conditioned(values, np.zeros(len(values), bool), rate_hz)

    nearest = np.rint(np.arange(len(values)) * (channel.rate_hz / rate_hz)).astype(np.intp)
    return Conditioned(values, gaps[np.minimum(nearest, len(gaps) - 1)], rate_hz)


def span_of(channels: Sequence[Channel], start_s: float, end_s: float) -> list[Channel]:
    """The part of each channel in a span. One that lies wholly inside it is passed as it is."""
    return [
        channel if start_s <= 0 and end_s >= channel.duration_s else channel.window(start_s, end_s)
        for channel in channels
    ]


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


def runs(mask: Mask) -> NDArray[np.intp]:
    """One row for each run of true values: its first index, and the index after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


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


def remove_baseline(values: Floats, rate_hz: float, span_s: float = 1.0) -> Floats:
    """Subtract a locally weighted linear regression over `span_s`, after Šarlija et al. (2017).

    The regression has tricube weights, and runs on block means. On their even grid its sums are
    convolutions, at the edges too.
    """
    if values.ndim > 1:
        return np.array([remove_baseline(row, rate_hz, span_s) for row in values])

    block = max(1, round(span_s * rate_hz / _BASELINE_POINTS))
    count = len(values) // block
    if count < 3:
        return values - values.mean() if len(values) else values
    means = values[: count * block].reshape(count, block).mean(axis=1)

    reach = max(2, round(span_s * rate_hz / block / 2))
    offset = np.arange(-reach, reach + 1.0)
    weight = (1 - np.abs(offset / (reach + 1)) ** 3) ** 3

    def local_sum(series: Floats, power: int) -> Floats:
        return np.correlate(series, weight * offset**power, "full")[reach:-reach]

    s0, s1, s2 = (local_sum(np.ones(count), power) for power in range(3))
    fit = (s2 * local_sum(means, 0) - s1 * local_sum(means, 1)) / (s0 * s2 - s1**2)

    # One more point at each end carries the line on to the first and last samples.
    centres = np.arange(-1, count + 2) * block + (block - 1) / 2
    line = np.concatenate([[2 * fit[0] - fit[1]], fit, fit[-1] + (fit[-1] - fit[-2]) * np.array([1, 2])])
    return np.asarray(values - np.interp(np.arange(len(values)), centres, line))


def band_pass(
    values: Floats, rate_hz: float, low_hz: float | None, high_hz: float | None, *, order: int = 5
) -> Floats:
    """Butterworth high-pass and low-pass filters, each of `order`, run forward and back.

    A corner of None is left out, as is a high one that the rate cannot hold. A band that lies wholly
    above the Nyquist frequency gives zeros.
    """
    top_hz = _HIGHEST_CORNER * rate_hz / 2
    if high_hz is not None and high_hz >= top_hz:
        high_hz = None
    if values.shape[-1] < 2 or (low_hz is not None and low_hz >= top_hz):
        return np.zeros(values.shape)
    slowest_hz = low_hz or high_hz
    if slowest_hz is None:
        return values

    sections, steady = _butterworth(rate_hz, low_hz, high_hz, order)
    steady = steady.reshape(len(sections), *[1] * (values.ndim - 1), 2)

    # The signal is turned about each end, so that neither a level nor a slope rings there.
    pad = min(values.shape[-1] - 1, math.ceil(2 * rate_hz / slowest_hz))
    head = 2 * values[..., :1] - values[..., pad:0:-1]
    tail = 2 * values[..., -1:] - values[..., -2 : -pad - 2 : -1]
    filtered: Floats = np.concatenate([head, values, tail], axis=-1)

    for _direction in range(2):
        filtered = signal.sosfilt(sections, filtered, zi=steady * filtered[..., :1])[0][..., ::-1]
    return filtered[..., pad:-pad]


@lru_cache(maxsize=256)
def _butterworth(
    rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
) -> tuple[Floats, Floats]:
    """The filter's sections, and their state after an endless input of 1."""
    corners = ((low_hz, "highpass"), (high_hz, "lowpass"))
    sections = np.vstack(
        [signal.butter(order, hz, kind, fs=rate_hz, output="sos") for hz, kind in corners if hz]
    )
    return sections, signal.sosfilt_zi(sections)
