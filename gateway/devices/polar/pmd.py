"""Polar's Measurement Data service (PMD): commands, answers and frames. Nothing here does I/O."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beatfold.formats.binary import int24
from gateway.devices.strap.frames import FrameError

SERVICE_UUID = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_UUID = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA_UUID = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

# The first byte of what the control characteristic gives: when it is read, and in answer to a command.
FEATURES = 0x0F
ANSWER = 0xF0

FRAME_HEAD = struct.Struct("<BQB")
_TYPE_BITS = 0x3F
_DELTA = 0x80


class PmdOpcode(IntEnum):
    LIST_SETTINGS = 1
    START = 2
    STOP = 3


class PmdMeasurement(IntEnum):
    ECG = 0
    ACCELERATION = 2


class Setting(IntEnum):
    RATE_HZ = 0
    BITS = 1
    RANGE_G = 2
    CHANNELS = 4
    FACTOR = 5


class PmdStatus(IntEnum):
    OK = 0
    UNKNOWN_OPCODE = 1
    UNKNOWN_MEASUREMENT = 2
    NOT_SUPPORTED = 3
    WRONG_LENGTH = 4
    WRONG_PARAMETER = 5
    ALREADY_SO = 6
    WRONG_BITS = 7
    WRONG_RATE = 8
    WRONG_RANGE = 9
    MTU_TOO_SMALL = 10
    WRONG_CHANNELS = 11
    WRONG_STATE = 12
    CHARGING = 13
    MEMORY_FULL = 14


Settings = dict[Setting, list[float]]

_VALUE_OF_SETTING = {Setting.CHANNELS: "B", Setting.FACTOR: "f"}


def encode_settings(settings: Settings) -> bytes:
    return b"".join(
        struct.pack(f"<BB{len(values)}{_VALUE_OF_SETTING.get(setting, 'H')}", setting, len(values), *values)
        for setting, values in settings.items()
    )


def decode_settings(data: bytes) -> Settings:
    """A single byte at the end is no setting: the answer to a start has one."""
    settings: Settings = {}
    while len(data) > 1:
        try:
            setting = Setting(data[0])
            layout = struct.Struct(f"<{data[1]}{_VALUE_OF_SETTING.get(setting, 'H')}")
            settings[setting] = list(layout.unpack_from(data, 2))
        except (ValueError, struct.error):
            raise FrameError(f"the strap's settings cannot be read at {data[:8].hex(' ')}") from None
        data = data[2 + layout.size :]
    return settings


@dataclass(frozen=True)
class PmdAnswer:
    opcode: int
    measurement: int
    status: int
    parameters: bytes = b""

    @property
    def status_text(self) -> str:
        return PmdStatus(self.status).name if self.status in list(PmdStatus) else f"status {self.status}"

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < 4 or data[0] != ANSWER:
            raise FrameError(f"the strap's answer {data[:8].hex(' ')} is not one of PMD")
        return cls(data[1], data[2], data[3], data[5:])


@dataclass(frozen=True, eq=False)
class RawFrame:
    """`stamp_ns` is the last sample's. `samples` has a column for each axis, in µV or mg unless delta."""

    measurement: PmdMeasurement
    stamp_ns: int
    format: int
    samples: NDArray[np.int64]

    @property
    def is_delta(self) -> bool:
        return bool(self.format & _DELTA)


def decode_frame(data: bytes) -> RawFrame:
    if len(data) <= FRAME_HEAD.size:
        raise FrameError(f"the frame has only {len(data)} bytes")
    measurement, stamp_ns, frame_format = FRAME_HEAD.unpack_from(data)
    body = data[FRAME_HEAD.size :]

    match measurement & _TYPE_BITS, frame_format:
        case PmdMeasurement.ECG, 0:
            samples = _plain(body, sample_bytes=3, axes=1)
        case PmdMeasurement.ACCELERATION, 0 | 1 | 2:
            samples = _plain(body, sample_bytes=frame_format + 1, axes=3)
        case PmdMeasurement.ACCELERATION, 0x80 | 0x81:
            samples = _deltas(body, axes=3)
        case _:
            raise FrameError(f"a frame of type {measurement} and format {frame_format:#04x} is not read")
    return RawFrame(PmdMeasurement(measurement & _TYPE_BITS), stamp_ns, frame_format, samples)


def _plain(body: bytes, sample_bytes: int, axes: int) -> NDArray[np.int64]:
    if len(body) % (sample_bytes * axes):
        raise FrameError(f"the frame's {len(body)} bytes are no whole number of samples")
    if sample_bytes == 3:
        return int24(np.frombuffer(body, np.uint8)).astype(np.int64).reshape(-1, axes)
    return np.frombuffer(body, f"<i{sample_bytes}").astype(np.int64).reshape(-1, axes)


def _deltas(body: bytes, axes: int) -> NDArray[np.int64]:
    """One whole sample, then blocks: a width in bits, a count, and that many differences for each axis."""
    if len(body) < 2 * axes:
        raise FrameError("the delta frame is cut short")
    parts, rest = [_plain(body[: 2 * axes], 2, axes)], body[2 * axes :]
    while rest:
        if len(rest) < 2 or rest[0] > 32 or 8 * (len(rest) - 2) < rest[0] * rest[1] * axes:
            raise FrameError("the delta frame is cut short")
        width, count = rest[0], rest[1]
        end = 2 + -(-width * count * axes // 8)

        bits = np.unpackbits(np.frombuffer(rest[2:end], np.uint8), bitorder="little")
        weights = 1 << np.arange(width, dtype=np.int64)
        weights[-1:] *= -1  # two's complement
        parts.append(bits[: width * count * axes].reshape(count, axes, width) @ weights)
        rest = rest[end:]
    return np.cumsum(np.concatenate(parts), axis=0)
