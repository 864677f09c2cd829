"""A strap's frames, and the recording that they make. Nothing here does I/O."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import FormatError
from beatfold.formats.stamped import StampedStream
from beatfold.recording import Channel, ChannelKind


class FrameError(FormatError):
    """A strap sent bytes that its protocol does not allow."""


class Sensor(Enum):
    """Each with its channels' kind, unit and names."""

    ECG = (ChannelKind.ECG, "mV", ("ECG",))
    ACCELERATION = (ChannelKind.ACCELERATION, "g", ("ACC_X", "ACC_Y", "ACC_Z"))

    def __str__(self) -> str:
        return "ECG" if self is Sensor.ECG else "acceleration"


@dataclass(frozen=True, eq=False)
class SensorFrame:
    """`stamp_s` is on the strap's clock. `samples` has a column for each axis, in the sensor's unit."""

    sensor: Sensor
    stamp_s: float
    samples: NDArray[np.float32]


@dataclass
class SensorStream:
    """One sensor's frames so far, with the `time.monotonic` at which each arrived."""

    nominal_rate_hz: float
    frames: list[SensorFrame] = field(default_factory=list)
    arrivals_s: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Captured:
    """`started_at_s` is the first sample's time on `time.monotonic`."""

    channels: tuple[Channel, ...]
    started_at_s: float
    duration_s: float
    silent: tuple[Sensor, ...]


def spanned_s(streams: dict[Sensor, SensorStream]) -> float:
    """The time that all the streams cover, from the last one's start."""
    if not all(stream.frames for stream in streams.values()):
        return 0.0
    start_s = max(stream.frames[0].stamp_s for stream in streams.values())
    ends_s = [stream.frames[-1].stamp_s for stream in streams.values()]
    return min(ends_s) - start_s


def assemble(
    streams: dict[Sensor, SensorStream], *, stamps_last: bool, settle_s: float, duration_s: float
) -> Captured | None:
    """Up to `duration_s` of every stream that has frames, from `settle_s` after the last one's start."""
    timed = {
        sensor: StampedStream(
            [frame.stamp_s for frame in stream.frames],
            [len(frame.samples) for frame in stream.frames],
            np.concatenate([frame.samples for frame in stream.frames]),
            stamps_last=stamps_last,
            nominal_rate_hz=stream.nominal_rate_hz,
        )
        for sensor, stream in streams.items()
        if stream.frames
    }
    if not timed:
        return None
    start_s = max(each.start_s for each in timed.values()) + settle_s
    duration_s = min(duration_s, max(each.end_s for each in timed.values()) - start_s)

    # A frame arrives after its stamp, so the one that waited least relates the two clocks best.
    delays_s = [
        arrived_at_s - frame.stamp_s
        for stream in streams.values()
        for frame, arrived_at_s in zip(stream.frames, stream.arrivals_s, strict=True)
        if start_s <= frame.stamp_s <= start_s + duration_s
    ]
    if not delays_s:
        return None

    channels = []
    for sensor, each in timed.items():
        kind, unit, names = sensor.value
        rows = each.resample(start_s, round(duration_s * each.rate_hz))
        channels += [
            Channel(name, kind, unit, each.rate_hz, axis) for name, axis in zip(names, rows.T, strict=True)
        ]
    silent = tuple(sensor for sensor in streams if sensor not in timed)
    return Captured(tuple(channels), start_s + min(delays_s), duration_s, silent)
