"""Signals that tell the time at which they were sampled, to check what a strap's recording holds."""

from dataclasses import dataclass

import numpy as np

from beatfold.recording import Channel, ChannelKind, Floats, Recording

_RATE_HZ = 4000
_DURATION_S = 70

# The slow tone tells the time to within its period, and the fast one shows an error of a millisecond.
_SLOW_HZ, _FAST_HZ = 1 / 7, 11.0

# The interpolation is less exact this many samples from a gap or an end.
_EDGE_SAMPLES = 8


@dataclass(frozen=True)
class Fit:
    """`error` is the largest of any channel at the one best `late_s`. The tones' amplitude is 1.3."""

    late_s: float
    error: float
    gap_share: float


def tone(unix_s: Floats, number: int) -> Floats:
    """Each channel, by its number, has another phase."""
    return np.sin(2 * np.pi * _SLOW_HZ * unix_s + number) + 0.3 * np.sin(2 * np.pi * _FAST_HZ * unix_s)


def tones(start_s: float) -> Recording:
    """A wearer for a virtual strap."""
    unix_s = start_s + np.arange(_RATE_HZ * _DURATION_S) / _RATE_HZ
    axes = [Channel(f"axis {n}", ChannelKind.ACCELERATION, "g", _RATE_HZ, tone(unix_s, n)) for n in (1, 2, 3)]
    return Recording((Channel("ECG", ChannelKind.ECG, "mV", _RATE_HZ, tone(unix_s, 0)), *axes))


def fit(recording: Recording) -> Fit:
    """How much later than the truth the recording is dated, and how well its samples agree then."""
    assert recording.recorded_at is not None
    start_s = recording.recorded_at.timestamp()
    channels = []
    for channel in recording.channels:
        values = channel.values()
        is_edge = np.convolve(
            np.pad(np.isnan(values), _EDGE_SAMPLES, constant_values=True),
            np.ones(2 * _EDGE_SAMPLES + 1),
            "valid",
        )
        kept = np.flatnonzero(is_edge == 0)[::7]
        channels.append((start_s + kept / channel.rate_hz, values[kept]))

    def error(late_s: float) -> float:
        return max(
            float(np.abs(tone(at_s - late_s, n) - values).max()) for n, (at_s, values) in enumerate(channels)
        )

    coarse_s = min(np.arange(-3.5, 3.5, 0.004), key=error)
    late_s = float(min(coarse_s + np.arange(-0.004, 0.004, 0.0001), key=error))
    gap_share = max(float(np.isnan(channel.values()).mean()) for channel in recording.channels)
    return Fit(late_s, error(late_s), gap_share)
