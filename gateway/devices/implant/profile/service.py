"""The GATT service: its UUIDs, its advertisement, and the two values that can be read."""

import struct
import zlib
from dataclasses import astuple, dataclass
from typing import Self

from beatfold.recording import MAX_NAME_LENGTH
from gateway.devices.implant.profile.fields import ProfileError, Reader, encode_text, seal, unseal

VERSION = 1

SERVICE_UUID = "bea7f01d-0001-4c69-9a3e-5d0c7e21b6a4"
INFO_UUID = "bea7f01d-0002-4c69-9a3e-5d0c7e21b6a4"
STATUS_UUID = "bea7f01d-0003-4c69-9a3e-5d0c7e21b6a4"
CONTROL_UUID = "bea7f01d-0004-4c69-9a3e-5d0c7e21b6a4"
STREAM_UUID = "bea7f01d-0005-4c69-9a3e-5d0c7e21b6a4"

# Linux gives up a connection after 4 s, in which it must hear one more advertisement.
MAX_ADVERTISING_INTERVAL_S = 2.0

MAX_PENDING = 0xFFFF

_ADVERTISEMENT = struct.Struct("<IHB")
_VERSION = struct.Struct("<B")
_INFO = struct.Struct("<IH")
_STATUS = struct.Struct("<IQBIHII")


def short_id(serial: str) -> int:
    """What stands for a serial in an advertisement, which has no room for the whole."""
    return zlib.crc32(serial.encode())


def low_byte(boot: int) -> int:
    return boot & 0xFF


@dataclass(frozen=True)
class Advertisement:
    """The service data: enough to tell, without connecting, whether a visit is worth the battery."""

    short_id: int
    pending: int
    boot_low_byte: int

    def encode(self) -> bytes:
        return _ADVERTISEMENT.pack(*astuple(self))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(*Reader(data, "the advertisement").numbers(_ADVERTISEMENT))


@dataclass(frozen=True)
class Info:
    """Who the implant is. `epoch` changes when its store is erased; `drift_ppm` bounds its ticks' error."""

    epoch: int
    drift_ppm: int
    serial: str
    firmware: str

    def encode(self) -> bytes:
        numbers = _VERSION.pack(VERSION) + _INFO.pack(self.epoch, self.drift_ppm)
        return seal(numbers + encode_text(self.serial) + encode_text(self.firmware))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = unseal(data, "the implant's info")
        (version,) = reader.numbers(_VERSION)
        if version != VERSION:
            raise ProfileError(f"the implant speaks profile version {version}; this release speaks {VERSION}")

        epoch, drift_ppm = reader.numbers(_INFO)
        serial, firmware = reader.text(), reader.text()
        if not serial.strip() or len(serial) > MAX_NAME_LENGTH:
            raise ProfileError(
                f"the implant's serial is {serial!r}; expected 1 to {MAX_NAME_LENGTH} characters"
            )
        return cls(epoch, drift_ppm, serial, firmware)


@dataclass(frozen=True)
class Status:
    """How the implant is doing. `ticks_ms` is the time since this boot began."""

    boot: int
    ticks_ms: int
    battery_percent: int
    free_bytes: int
    pending: int
    missed: int
    schedule_revision: int

    def encode(self) -> bytes:
        return seal(_STATUS.pack(*astuple(self)))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(*unseal(data, "the implant's status").numbers(_STATUS))
