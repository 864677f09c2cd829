"""A recording: its channels, its time and where it came from. One that exists is valid."""

import hashlib
import json
import math
import unicodedata
import uuid
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import InvalidRecordingError

Floats = NDArray[np.float64]

SAMPLE_TYPES = ("int16", "int32", "float32", "float64")
MAX_NAME_LENGTH = 100
MAX_COUNTER = 2**32 - 1

# Wide enough for any real clock, narrow enough that date arithmetic never overflows.
EARLIEST_TIME = datetime(1900, 1, 1, tzinfo=UTC)
LATEST_TIME = datetime(2300, 1, 1, tzinfo=UTC)

# No time zone puts a recording further into the future than this, so such a time is wrong.
MISDATED_BEYOND = timedelta(days=1)


class ChannelKind(StrEnum):
    """What a channel measures. The kinds in a recording decide its analysis."""

    ECG = "ecg"
    ACCELERATION = "acceleration"
    PCG = "pcg"
    FORCE = "force"
    STRAIN = "strain"
    STRAIN_REFERENCE = "strain_reference"  # an unloaded grating, which sees temperature alone
    PRESSURE = "pressure"
    OTHER = "other"


@dataclass(frozen=True, eq=False)
class Channel:
    """Evenly spaced samples, kept as their source gave them.

    A sample's value in `unit` is `sample * scale + offset`. A gap is NaN in float samples, and the
    value `missing` in integer ones. All channels of a recording start at the same instant.
    """

    name: str
    kind: ChannelKind
    unit: str
    rate_hz: float
    samples: NDArray[Any]
    _: KW_ONLY
    scale: float = 1.0
    offset: float = 0.0
    missing: int | None = None

    def __post_init__(self) -> None:
        check_name("channel name", self.name)
        if self.unit:
            check_name(f"unit of channel {self.name!r}", self.unit)
        if self.kind not in list(ChannelKind):
            raise self._invalid(f"kind {self.kind!r}", f"one of {', '.join(ChannelKind)}")
        if not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise self._invalid(f"a rate of {self.rate_hz} Hz", "a positive number")
        if not (math.isfinite(self.scale) and math.isfinite(self.offset) and self.scale != 0):
            raise self._invalid(f"scale {self.scale} and offset {self.offset}", "finite, with a scale not 0")

        samples = np.asarray(self.samples)
        if samples.ndim != 1 or samples.dtype.kind not in "iuf":
            raise self._invalid(f"{samples.dtype} samples of shape {samples.shape}", "one row of numbers")
        stored_type = samples.dtype.name if samples.dtype.name in SAMPLE_TYPES else "float64"
        samples = samples.astype(stored_type, copy=False).view()
        samples.flags.writeable = False

        # Equal channels must hash alike, whether a rate came as 500 or as 500.0.
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "kind", ChannelKind(self.kind))
        for number in ("rate_hz", "scale", "offset"):
            object.__setattr__(self, number, float(getattr(self, number)) + 0.0)
        if self.missing is not None:
            object.__setattr__(self, "missing", int(self.missing))

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    def values(self) -> Floats:
        """A new array of the samples in `unit`, with NaN in the gaps."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.samples.astype(np.float64)
            values *= self.scale
            values += self.offset
        if self.missing is not None:
            values[self.samples == self.missing] = np.nan
        return values

    def window(self, start_s: float, end_s: float) -> Self:
        """The samples from `start_s` up to `end_s`, without a copy."""
        first, last = (max(0, round(time_s * self.rate_hz)) for time_s in (start_s, end_s))
        return replace(self, samples=self.samples[first:last])

    def describe(self) -> dict[str, str | float | None]:
        """Everything but the samples, as the container's header and the content digest spell it."""
        return {
            "name": self.name,
            "kind": self.kind.value,
            "unit": self.unit,
            "rate_hz": self.rate_hz,
            "scale": self.scale,
            "offset": self.offset,
            "missing": self.missing,
            "sample_type": self.samples.dtype.name,
            "sample_count": len(self.samples),
        }

    def _invalid(self, found: str, expected: str) -> InvalidRecordingError:
        return InvalidRecordingError(f"channel {self.name!r} has {found}; expected {expected}")


@dataclass(frozen=True)
class ImplantOrigin:
    """An implant's own name for a recording. The epoch changes when its store is erased."""

    serial: str
    epoch: int
    number: int

    def __post_init__(self) -> None:
        check_name("implant serial", self.serial)
        if not (0 <= self.epoch <= MAX_COUNTER and 0 <= self.number <= MAX_COUNTER):
            raise InvalidRecordingError(
                f"epoch {self.epoch} and number {self.number} must each be from 0 to {MAX_COUNTER}"
            )


@dataclass(frozen=True)
class FileOrigin:
    """A file that someone gave for an animal. The recording's time completes the origin."""

    animal: str

    def __post_init__(self) -> None:
        check_name("animal id", self.animal)


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels that were recorded together.

    `time_uncertain` says that `recorded_at` is a best guess: the implant restarted unseen, or the
    file names no time zone. `requested` says that it was made on request, outside the schedule.
    """

    channels: tuple[Channel, ...]
    _: KW_ONLY
    recorded_at: datetime | None = None
    time_uncertain: bool = False
    origin: ImplantOrigin | FileOrigin | None = None
    simulated: bool = False
    requested: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        if self.recorded_at is None:
            return

        if self.recorded_at.utcoffset() is None:
            raise InvalidRecordingError(f"the time {self.recorded_at.isoformat()} has no time zone")
        if not EARLIEST_TIME <= self.recorded_at < LATEST_TIME:
            raise InvalidRecordingError(
                f"the time {self.recorded_at.isoformat()} is outside the years "
                f"{EARLIEST_TIME.year} to {LATEST_TIME.year - 1}"
            )
        object.__setattr__(self, "recorded_at", self.recorded_at.astimezone(UTC))

    @property
    def duration_s(self) -> float:
        return max((channel.duration_s for channel in self.channels), default=0.0)

    def of_kind(self, kind: ChannelKind) -> tuple[Channel, ...]:
        return tuple(channel for channel in self.channels if channel.kind == kind)

    def window(self, start_s: float, end_s: float) -> Self:
        """The part from `start_s` up to `end_s`, with its own start time."""
        channels = tuple(channel.window(start_s, end_s) for channel in self.channels)
        recorded_at = self.recorded_at and self.recorded_at + timedelta(seconds=start_s)
        return replace(self, channels=channels, recorded_at=recorded_at)

    @cached_property
    def content_digest(self) -> str:
        """SHA-256 of the channel descriptions and samples. Time and origin are no part of it."""
        descriptions = [channel.describe() for channel in self.channels]
        digest = hashlib.sha256(json.dumps(descriptions, sort_keys=True).encode())
        for channel in self.channels:
            little_endian = channel.samples.dtype.newbyteorder("<")
            digest.update(np.ascontiguousarray(channel.samples, little_endian).data)
        return digest.hexdigest()

    @property
    def origin_key(self) -> str:
        """The origin as text. Two recordings with one key and other content are in conflict."""
        match self.origin:
            case ImplantOrigin(serial, epoch, number):
                return json.dumps(["implant", serial, epoch, number])
            case FileOrigin(animal) if self.recorded_at and not self.time_uncertain:
                return json.dumps(["file", animal, self.recorded_at.isoformat()])
            case FileOrigin(animal):
                # A guessed time may differ at the next upload, so it cannot name the recording.
                return json.dumps(["file", animal, self.content_digest])
        raise InvalidRecordingError("the recording has no origin; expected an implant or an animal")

    @property
    def id(self) -> uuid.UUID:
        """The same for every upload of the same content from the same origin."""
        digest = hashlib.sha256(f"{self.origin_key}\n{self.content_digest}".encode()).digest()
        return uuid.UUID(bytes=digest[:16])


def check_name(what: str, name: str) -> None:
    """Refuse a name that a database, a log line or a terminal could not hold as it is."""
    if not (name.strip() and len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InvalidRecordingError(
            f"the {what} is {name[: MAX_NAME_LENGTH + 1]!r}; "
            f"expected 1 to {MAX_NAME_LENGTH} printable characters{unseen_character(name)}"
        )


def unseen_character(text: str) -> str:
    """For an error's end: the name of any character that looks like a space, or like nothing."""
    for character in text[:1000]:
        if not character.isprintable() and (name := unicodedata.name(character, "")):
            return f"; it has a {name.lower()} (U+{ord(character):04X}), so type it again"
    return ""
