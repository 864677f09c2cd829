"""From a recording's channels to arrays at a working rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.dsp.arrays import Mask
from beatfold.dsp.gaps import LARGEST_VALUE, fill_gaps
from beatfold.dsp.resampling import resample
from beatfold.recording import Channel, Floats


@dataclass(frozen=True)
class Resampled:
    """A channel at a working rate: finite `values` in its unit, and where they bridge a gap."""

    values: Floats
    gaps: Mask
    rate_hz: float


def at_rate(channel: Channel, rate_hz: float) -> Resampled:
    """The channel with its gaps bridged, at exactly `rate_hz`. The first sample stays at time 0."""
    whole = channel.samples.dtype.kind == "i" and (
        channel.missing is None or not (channel.samples == channel.missing).any()
    )
    if whole and max(abs(channel.scale), abs(channel.offset)) < LARGEST_VALUE:
        # Scaling after decimation spares two passes over the fast samples.
        values = resample(channel.samples, channel.rate_hz, rate_hz)
        return Resampled(values * channel.scale + channel.offset, np.zeros(len(values), bool), rate_hz)

    filled, gaps = fill_gaps(channel.values())
    values = resample(filled, channel.rate_hz, rate_hz)
    if not gaps.any():
        return Resampled(values, np.zeros(len(values), bool), rate_hz)

    nearest = np.rint(np.arange(len(values)) * (channel.rate_hz / rate_hz)).astype(np.intp)
    return Resampled(values, gaps[np.minimum(nearest, len(gaps) - 1)], rate_hz)


def span_of(channels: Sequence[Channel], start_s: float, end_s: float) -> list[Channel]:
    """The part of each channel in a span. One that lies wholly inside it is passed as it is."""
    return [
        channel if start_s <= 0 and end_s >= channel.duration_s else channel.window(start_s, end_s)
        for channel in channels
    ]
