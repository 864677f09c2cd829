"""From a recording's channels to arrays at a working rate."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from beatfold.dsp.arrays import Mask
from beatfold.dsp.dropouts import fill_values, held_values
from beatfold.dsp.gaps import LARGEST_VALUE, fill_gaps
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel, ChannelKind, Floats


@dataclass(frozen=True)
class Resampled:
    """A channel at a working rate: finite `values` in its unit, and where they bridge a gap."""

    values: Floats
    gaps: Mask
    rate_hz: float


@dataclass
class _Known:
    """What has been worked out for one channel."""

    has_no_dropouts: bool = False
    by_rate: dict[float, Resampled] = field(default_factory=dict)


# The keys are weak, so a long recording's windows are forgotten as they pass.
_known: ContextVar[WeakKeyDictionary[Channel, _Known]] = ContextVar("known")


@contextmanager
def sharing_resampled() -> Iterator[None]:
    """Within this, `at_rate` works once for each channel and rate, however many stages ask."""
    token = _known.set(WeakKeyDictionary())
    try:
        yield
    finally:
        _known.reset(token)


def _known_of(channel: Channel) -> _Known:
    shared = _known.get(None)
    return _Known() if shared is None else shared.setdefault(channel, _Known())


def without_dropouts(channel: Channel) -> Channel:
    """With gaps in place of the samples that a recorder made up. A channel with none is passed as it is."""
    known = _known_of(channel)
    if known.has_no_dropouts:
        return channel

    samples = channel.samples
    if channel.missing is not None and (samples == channel.missing).any():
        samples = np.where(samples == channel.missing, np.nan, samples)

    # A noise gate leaves true silence between the sounds, so a vibration's constant runs are judged later.
    made_up = [fill_values(samples)]
    if channel.kind not in (ChannelKind.ACCELERATION, ChannelKind.PCG):
        made_up.append(held_values(samples, channel.rate_hz))
    found = [mask for mask in made_up if mask is not None]
    if not found:
        known.has_no_dropouts = True
        return channel
    return replace(channel, samples=np.where(np.any(found, axis=0), np.nan, samples), missing=None)


def at_rate(channel: Channel, rate_hz: float) -> Resampled:
    """The channel with gaps and dropouts bridged, at exactly `rate_hz`. Its first sample stays at time 0."""
    known = _known_of(channel).by_rate
    if rate_hz not in known:
        known[rate_hz] = found = _at_rate(without_dropouts(channel), rate_hz)
        found.values.flags.writeable = found.gaps.flags.writeable = False
    return known[rate_hz]


def _at_rate(channel: Channel, rate_hz: float) -> Resampled:
    if not channel.offset and _is_whole(channel):
        # Scaling after decimation spares two passes over the fast samples. An offset must come first, or
        # the filter's ripples would be all that is left of a flat line at 0, and would pass for a signal.
        values = resample(channel.samples, channel.rate_hz, rate_hz)
        return Resampled(values * channel.scale, np.zeros(len(values), bool), rate_hz)
    return bridged_at_rate(*fill_gaps(channel.values()), channel.rate_hz, rate_hz)


def _is_whole(channel: Channel) -> bool:
    """Whether there is no gap. A NaN makes both extremes NaN, which fail every comparison."""
    samples = channel.samples
    low, high = float(samples.min(initial=0)), float(samples.max(initial=0))
    largest = max(-low, high, 1.0)
    if not (largest < LARGEST_VALUE and largest * abs(channel.scale) + abs(channel.offset) < LARGEST_VALUE):
        return False
    return (
        channel.missing is None
        or not low <= channel.missing <= high
        or not (samples == channel.missing).any()
    )


def bridged_at_rate(filled: Floats, gaps: Mask, from_hz: float, rate_hz: float) -> Resampled:
    """`at_rate` for values whose gaps are bridged already."""
    values = resample(filled, from_hz, rate_hz)
    if not gaps.any():
        return Resampled(values, np.zeros(len(values), bool), rate_hz)

    nearest = np.rint(np.arange(len(values)) * (from_hz / rate_hz)).astype(np.intp)
    return Resampled(values, gaps[np.minimum(nearest, len(gaps) - 1)], rate_hz)


def span_of(channels: Sequence[Channel], start_s: float, end_s: float) -> list[Channel]:
    """The part of each channel in a span. One that lies wholly inside it is passed as it is."""
    return [
        channel if start_s <= 0 and end_s >= channel.duration_s else channel.window(start_s, end_s)
        for channel in channels
    ]
