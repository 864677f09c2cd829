"""Movesense's GATT SensorData Protocol (GSP), version 1. Nothing here does I/O."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from beatfold.formats.sbem import ECG_MV_PER_COUNT
from gateway.devices.strap.frames import FrameError

SERVICE_UUID = "34802252-7185-4d5d-b431-630e7050e8f0"
COMMAND_UUID = "34800001-7185-4d5d-b431-630e7050e8f0"
NOTIFY_UUID = "34800002-7185-4d5d-b431-630e7050e8f0"

VERSION = 1
BATTERY_PATH = "/System/Energy/Level"

# Statuses are HTTP's.
OK = 200
TOO_MANY_REQUESTS = 429

STANDARD_GRAVITY = 9.80665
STAMP = struct.Struct("<I")
STATUS = struct.Struct("<H")


class GspOpcode(IntEnum):
    HELLO = 0
    SUBSCRIBE = 1
    UNSUBSCRIBE = 2
    GET = 4


class Packet(IntEnum):
    """A notification's first byte. The second is the reference that its command gave."""

    ANSWER = 1
    DATA = 2
    MORE_DATA = 3


def command(opcode: GspOpcode, reference: int, path: str | None = None) -> bytes:
    return bytes([opcode, reference]) + (b"" if path is None else path.encode() + b"\0")


def decode_answer(notification: bytes) -> tuple[int, bytes]:
    """The status and the data of the answer to any command but Hello."""
    if len(notification) < 2 + STATUS.size:
        raise FrameError(f"the sensor's answer has only {len(notification)} bytes")
    return STATUS.unpack_from(notification, 2)[0], notification[2 + STATUS.size :]


@dataclass(frozen=True)
class Hello:
    serial: str
    firmware: str

    @classmethod
    def decode(cls, notification: bytes) -> Self:
        """It has a version and no status, then the serial, product, DFU address, app name and app version."""
        body = notification[2:]
        if body.rstrip(b"\0") == b"Hello":
            raise FrameError(
                "the sensor runs the old gatt_sensordata_app sample; install firmware 2.3 or later"
            )
        texts = body[1:].decode(errors="replace").split("\0")
        if body[:1] != bytes([VERSION]) or len(texts) < 5 or not "".join(texts).isprintable():
            raise FrameError(f"the sensor does not speak GSP version {VERSION}: it says {body[:8].hex(' ')}")
        return cls(texts[0], texts[4])


def decode_ecg(payload: bytes, *, in_microvolts: bool) -> tuple[int, NDArray[np.float32]]:
    """The stamp in ms, and a column in mV. A path that ends in `/mV` sends 16-bit µV, despite its name."""
    stamp_ms, values = _split(payload, "<i2" if in_microvolts else "<i4", axes=1)
    return stamp_ms, values * np.float32(0.001 if in_microvolts else ECG_MV_PER_COUNT)


def decode_acceleration(payload: bytes) -> tuple[int, NDArray[np.float32]]:
    """The stamp in ms, and three columns in g."""
    stamp_ms, values = _split(payload, "<f4", axes=3)
    if not np.isfinite(values).all():
        raise FrameError("the sensor sent an acceleration that is no number")
    return stamp_ms, values / np.float32(STANDARD_GRAVITY)


def _split(payload: bytes, dtype: str, axes: int) -> tuple[int, NDArray[np.float32]]:
    body = payload[STAMP.size :]
    if not body or len(body) % (np.dtype(dtype).itemsize * axes):
        raise FrameError(f"the payload's {len(payload)} bytes are no stamp with whole samples")
    return STAMP.unpack_from(payload)[0], np.frombuffer(body, dtype).astype(np.float32).reshape(-1, axes)
