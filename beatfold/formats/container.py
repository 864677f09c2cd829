"""The one binary form of a recording, for upload, spool and storage.

    bytes  content (integers are little-endian)
    8      b"BEATFOLD"
    2      format version
    4      length of the header
    4      length of the body
    ...    header: UTF-8 JSON with the time, the origin and each channel's description
    ...    body: one Zstandard frame with each channel's packed samples in turn
    4      CRC-32 of everything before it

To pack a channel, its samples are read as unsigned integers of their own width and replaced by their
wrapping differences. Those are zigzag-coded and written plane by plane, lowest byte first. That is
exact for floats too, and leaves long runs of zeros for the compressor.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import zstandard
from numpy.typing import NDArray
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from beatfold.errors import FormatError, InvalidRecordingError, LimitError, UnknownFormatError
from beatfold.recording import Channel, ChannelKind, FileOrigin, ImplantOrigin, Recording

MAGIC = b"BEATFOLD"
VERSION = 1
SUFFIX = ".beatfold"
MEDIA_TYPE = "application/vnd.beatfold.recording"

_PREFIX = struct.Struct("<8sHII")
_CHECKSUM = struct.Struct("<I")
_MAX_HEADER_BYTES = 1 << 20


@dataclass(frozen=True)
class Limits:
    """What a container may claim to hold. All are checked before anything is decompressed."""

    channels: int = 32
    duration_s: float = 120.0
    sample_bytes: int = 32 << 20


UPLOAD_LIMITS = Limits()
FILE_LIMITS = Limits(channels=1024, duration_s=31 * 86_400.0, sample_bytes=1 << 30)


class _ChannelHeader(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    name: str
    kind: ChannelKind
    unit: str
    rate_hz: float = Field(gt=0)
    scale: float
    offset: float
    missing: int | None = Field(ge=-(2**31), lt=2**31)
    sample_type: Literal["int16", "int32", "float32", "float64"]
    sample_count: int = Field(ge=0, lt=2**40)

    @property
    def byte_count(self) -> int:
        return self.sample_count * np.dtype(self.sample_type).itemsize


class _Header(BaseModel):
    recorded_at: AwareDatetime | None
    time_uncertain: bool
    simulated: bool
    origin: ImplantOrigin | FileOrigin | None
    channels: list[_ChannelHeader]
    requested: bool = False


def encode(recording: Recording) -> bytes:
    """The recording as a container. `decode` gives back every sample bit for bit."""
    header = _Header(
        recorded_at=recording.recorded_at,
        time_uncertain=recording.time_uncertain,
        simulated=recording.simulated,
        origin=recording.origin,
        channels=[_ChannelHeader.model_validate(channel.describe()) for channel in recording.channels],
        requested=recording.requested,
    )
    header_json = header.model_dump_json(exclude_defaults=True).encode()
    body = zstandard.compress(b"".join(_pack(channel.samples) for channel in recording.channels), level=1)

    content = _PREFIX.pack(MAGIC, VERSION, len(header_json), len(body)) + header_json + body
    return content + _CHECKSUM.pack(zlib.crc32(content))


def decode(data: bytes, limits: Limits = UPLOAD_LIMITS) -> Recording:
    """Read a container, or raise `UnknownFormatError`, `FormatError` or `LimitError`."""
    header_json, body = _split(data)
    header = _parse_header(header_json)
    _check_limits(header, limits)
    packed = _decompress(body, sum(channel.byte_count for channel in header.channels))

    try:
        channels = []
        for described in header.channels:
            samples = _unpack(packed[: described.byte_count], described.sample_type)
            packed = packed[described.byte_count :]
            fields = described.model_dump(exclude={"sample_type", "sample_count"})
            channels.append(Channel(samples=samples, **fields))

        return Recording(
            tuple(channels),
            recorded_at=header.recorded_at,
            time_uncertain=header.time_uncertain,
            origin=header.origin,
            simulated=header.simulated,
            requested=header.requested,
        )
    except InvalidRecordingError as error:
        raise FormatError(f"the container's header is invalid: {error}") from error


def verify(data: bytes) -> None:
    """Raise `FormatError` unless the container's length and checksum are right. Nothing is decompressed."""
    _split(data)


def _split(data: bytes) -> tuple[bytes, bytes]:
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise UnknownFormatError(
            f"not a Beatfold container: it starts with {data[: len(MAGIC)]!r}, expected {MAGIC!r}"
        )
    if len(data) < _PREFIX.size:
        raise FormatError(f"the container is cut short: only {len(data)} bytes")

    _, version, header_length, body_length = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise UnknownFormatError(f"the container has version {version}; this release reads {VERSION}")

    body_start = _PREFIX.size + header_length
    end = body_start + body_length
    expected = end + _CHECKSUM.size
    if len(data) != expected:
        fault = "is cut short" if len(data) < expected else "has bytes after its end"
        raise FormatError(f"the container {fault}: {len(data)} bytes, expected {expected}")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(memoryview(data)[:end]):
        raise FormatError("the container is corrupt: its checksum does not match")
    if header_length > _MAX_HEADER_BYTES:
        raise LimitError(f"the header has {header_length} bytes; the limit is {_MAX_HEADER_BYTES}")

    return data[_PREFIX.size : body_start], data[body_start:end]


def _parse_header(header_json: bytes) -> _Header:
    try:
        return _Header.model_validate_json(header_json)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"]) or "JSON"
        raise FormatError(f"the container's header is invalid: {place}: {first['msg']}") from error


def _check_limits(header: _Header, limits: Limits) -> None:
    if len(header.channels) > limits.channels:
        raise LimitError(f"the recording has {len(header.channels)} channels; the limit is {limits.channels}")

    sample_bytes = sum(channel.byte_count for channel in header.channels)
    if sample_bytes > limits.sample_bytes:
        raise LimitError(
            f"the samples take {sample_bytes} bytes when decompressed; the limit is {limits.sample_bytes}"
        )

    duration_s = max((channel.sample_count / channel.rate_hz for channel in header.channels), default=0.0)
    if duration_s > limits.duration_s:
        raise LimitError(f"the recording lasts {duration_s:g} s; the limit is {limits.duration_s:g} s")


def _decompress(body: bytes, expected: int) -> memoryview:
    # The frame's own claim of its size is not trusted: one byte past the header's is enough to refuse.
    try:
        packed = zstandard.ZstdDecompressor().stream_reader(body).read(expected + 1)
    except zstandard.ZstdError as error:
        raise FormatError(f"the container's samples are corrupt: {error}") from error

    if len(packed) != expected:
        raise FormatError(f"the container's samples do not take the {expected} bytes that its header gives")
    return memoryview(packed)


def _pack(samples: NDArray[Any]) -> bytes:
    width = samples.dtype.itemsize
    words = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).view(f"<i{width}")
    steps = np.diff(words, prepend=words.dtype.type(0))
    zigzag = (steps << 1) ^ (steps >> (8 * width - 1))
    return zigzag.view(np.uint8).reshape(-1, width).T.tobytes()


def _unpack(packed: memoryview, sample_type: str) -> NDArray[Any]:
    stored = np.dtype(sample_type).newbyteorder("<")
    planes = np.frombuffer(packed, np.uint8).reshape(stored.itemsize, -1)
    zigzag = planes[-1].astype(f"<u{stored.itemsize}")
    for plane in planes[-2::-1]:
        zigzag <<= 8
        zigzag |= plane
    steps = (zigzag >> 1) ^ -(zigzag & 1)

    # NumPy sums 32-bit words four times as fast as 16-bit ones, and their low halves are the same.
    sums = np.cumsum(steps, dtype=np.promote_types(steps.dtype, np.uint32))
    return sums.astype(zigzag.dtype, copy=False).view(stored)
