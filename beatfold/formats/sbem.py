"""Movesense's `.sbem` logs: the ECG and the acceleration, timed by their stamps.

After the magic come chunks, each an id, a length and that many bytes. A chunk of id 0 describes another id:
as one value, or as a group of ids. Any other chunk holds its group's values in order, without padding.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatfold.errors import FormatError, LimitError, UnknownFormatError
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.gaps import check_sparseness
from beatfold.formats.options import ReadOptions
from beatfold.formats.stamped import StampedStream
from beatfold.recording import LATEST_TIME, Floats

MAGIC = b"SBEM"

# The step of the ECG's converter, in which the paths without `mV` give their samples.
ECG_MV_PER_COUNT = 0.3814697e-3

_HEADER_BYTES = 8
# Twice the memory of a Movesense Flash.
_MAX_BYTES = 256 << 20
_DESCRIPTION = 0
_ESCAPE = 0xFF
# A real chunk has under 100 values, nested two deep. The limits stop groups that contain themselves.
_MAX_FIELDS = 4096
_MAX_DEPTH = 8

_TYPES = {
    "bool": "u1",
    **{f"{name}{bits}": f"<{name[0]}{bits // 8}" for name in ("int", "uint") for bits in (8, 16, 32, 64)},
    "float32": "<f4",
    "float64": "<f8",
}
_SCALE = re.compile(r"x\*(\d{1,9}(?:\.\d{1,12})?)(?:,|$)")

# A sensor whose clock was never set counts from 2015-01-01, so such dates are no dates.
_EARLIEST_SET_CLOCK = datetime(2016, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class _Field:
    """`name` is the last part of the path, and `path` all of it with dots alone."""

    path: str
    dtype: str
    scale: float | None

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]


@dataclass(frozen=True)
class _Sensor:
    axes: dict[str, re.Pattern[str]]
    unit: str


_SENSORS = (
    _Sensor({"ECG": re.compile(r"\bMeasECG(mV)?\.Samples$")}, "mV"),
    _Sensor({f"ACC_{axis.upper()}": re.compile(rf"\bArrayAcc\.{axis}$") for axis in "xyz"}, "m/s2"),
)


class _Table:
    """All the chunks of one id, a row each."""

    def __init__(self, fields: list[_Field], chunks: list[bytes]) -> None:
        layout = np.dtype([(str(index), field.dtype) for index, field in enumerate(fields)])
        if wrong := {len(chunk) for chunk in chunks} - {layout.itemsize}:
            raise FormatError(f"a chunk has {min(wrong)} bytes, and its description says {layout.itemsize}")
        self.fields = fields
        self._rows = np.frombuffer(b"".join(chunks), layout)

    def column(self, name: str) -> Samples | None:
        found = [index for index, field in enumerate(self.fields) if field.name == name]
        return self._rows[str(found[0])] if found else None

    def samples(self, pattern: re.Pattern[str]) -> NDArray[np.float32]:
        """The values whose path matches, chunk after chunk."""
        columns = []
        for index, field in enumerate(self.fields):
            if pattern.search(field.path):
                scale = field.scale or (ECG_MV_PER_COUNT if ".MeasECG." in field.path else 1.0)
                with np.errstate(over="ignore", invalid="ignore"):
                    columns.append(self._rows[str(index)].astype(np.float32) * np.float32(scale))
        return np.stack(columns, axis=1).ravel() if columns else np.empty(0, np.float32)


def open_file(path: Path, options: ReadOptions) -> Contents:
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise LimitError(f"it has {size} bytes; the limit for a Movesense log is {_MAX_BYTES}")
    data = path.read_bytes()
    if not data.startswith(MAGIC):
        raise UnknownFormatError(f"it is no Movesense log: it starts with {data[:4]!r}, expected {MAGIC!r}")

    notes: list[str] = []
    tables = _tables(data, notes)
    first_stamps = [stamps[0] for table in tables if (stamps := table.column("Timestamp")) is not None]
    origin_ms = int(np.nan_to_num(first_stamps[0])) if first_stamps else 0
    streams = [(sensor, stream) for sensor in _SENSORS if (stream := _stream(sensor, tables, origin_ms))]
    if not streams:
        raise FormatError("it holds neither an ECG nor acceleration; log /Meas/ECG and /Meas/Acc")

    start_s = min(stream.start_s for _, stream in streams)
    signals = tuple(signal for sensor, stream in streams for signal in _signals(sensor, stream, start_s))
    started_at = _started_at(tables, origin_ms, start_s)
    return Contents("Movesense log", signals, started_at=started_at, notes=tuple(notes))


def _tables(data: bytes, notes: list[str]) -> list[_Table]:
    descriptions: dict[int, dict[str, str]] = {}
    chunks: defaultdict[int, list[bytes]] = defaultdict(list)
    for chunk_id, content in _chunks(data, notes):
        if chunk_id == _DESCRIPTION:
            lines = re.findall(r"<(\w+)>([^\n\0]*)", content[2:].decode("latin-1"))
            descriptions[int.from_bytes(content[:2], "little")] = dict(lines)
        else:
            chunks[chunk_id].append(content)

    if chunks and not descriptions:
        raise FormatError("it does not describe its values; only the logs of a Movesense Flash do")

    tables = []
    for chunk_id, contents in chunks.items():
        fields = _fields(chunk_id, descriptions)
        if fields and any(field.name in ("Timestamp", "utcTime") for field in fields):
            tables.append(_Table(fields, contents))
    return tables


def _chunks(data: bytes, notes: list[str]) -> Iterator[tuple[int, bytes]]:
    def number(at: int, escaped_bytes: int) -> tuple[int, int]:
        if at < len(data) and data[at] != _ESCAPE:
            return data[at], at + 1
        return int.from_bytes(data[at + 1 : at + 1 + escaped_bytes], "little"), at + 1 + escaped_bytes

    at = _HEADER_BYTES
    while at < len(data):
        chunk_id, at = number(at, 2)
        length, at = number(at, 4)
        if at + length > len(data):
            notes.append("its last chunk is cut short, and is left out")
            return
        yield chunk_id, data[at : at + length]
        at += length


def _fields(chunk_id: int, descriptions: dict[int, dict[str, str]]) -> list[_Field] | None:
    """A chunk's values in order. None if one of them has no fixed size, as text has."""
    fields: list[_Field] = []
    waiting = [(chunk_id, 0)]
    for _ in range(_MAX_FIELDS):
        if not waiting:
            return fields
        member, depth = waiting.pop()
        if member not in descriptions:
            raise FormatError(f"it is corrupt: it uses the id {member}, which it does not describe")
        if depth > _MAX_DEPTH:
            break

        described = descriptions[member]
        if "GRP" in described:
            waiting += [(int(each), depth + 1) for each in re.findall(r"\d{1,5}", described["GRP"])[::-1]]
        elif "FRM" in described:
            if described["FRM"] not in _TYPES:
                return None
            scale = _SCALE.match(described.get("MOD", ""))
            path = described.get("PTH", "").replace("+", ".")
            fields.append(_Field(path, _TYPES[described["FRM"]], float(scale[1]) if scale else None))
    raise FormatError(f"it is corrupt: the description of id {chunk_id} does not end")


def _stream(sensor: _Sensor, tables: list[_Table], origin_ms: int) -> StampedStream | None:
    """None for a sensor with fewer than two frames. Of two measurements that hold it, the first is read."""
    stamps, counts, samples, measurement = [], [], [], None
    for table in tables:
        axes = [table.samples(pattern) for pattern in sensor.axes.values()]
        stamps_ms = table.column("Timestamp")
        if stamps_ms is None or not len(axes[0]) or len({len(axis) for axis in axes}) > 1:
            continue
        stamp_path = next(field.path for field in table.fields if field.name == "Timestamp")
        if stamp_path == (measurement := measurement or stamp_path):
            stamps.append(_seconds_since(origin_ms, stamps_ms))
            counts.append(np.full(len(stamps_ms), len(axes[0]) // len(stamps_ms)))
            samples.append(np.stack(axes, axis=1))

    if not stamps or np.ptp(stamps_s := np.concatenate(stamps)) == 0:
        return None
    stream = StampedStream(stamps_s, np.concatenate(counts), np.concatenate(samples))
    check_sparseness(sum(map(len, samples)), (stream.end_s - stream.start_s) * stream.rate_hz)
    return stream


def _seconds_since(origin_ms: int, stamps_ms: Samples) -> Floats:
    """The stamps are 32-bit milliseconds, which wrap after 49.7 days."""
    with np.errstate(invalid="ignore"):
        steps_ms = np.diff(stamps_ms.astype(np.int64), prepend=origin_ms % 2**32).astype(np.int32)
    return np.cumsum(steps_ms, dtype=np.int64) / 1000


def _signals(sensor: _Sensor, stream: StampedStream, start_s: float) -> Iterator[Signal]:
    @lru_cache(maxsize=1)
    def rows(first: int, last: int) -> Samples:
        with np.errstate(over="ignore", invalid="ignore"):
            return stream.resample(start_s + first / stream.rate_hz, last - first)

    def fetch(axis: int, first: int, last: int) -> Samples:
        return rows(first, last)[:, axis].copy()

    count = round((stream.end_s - start_s) * stream.rate_hz) + 1
    for axis, name in enumerate(sensor.axes):
        yield Signal(name, sensor.unit, stream.rate_hz, count, "float32", partial(fetch, axis))


def _started_at(tables: list[_Table], origin_ms: int, start_s: float) -> datetime | None:
    for table in tables:
        relative_ms, utc_us = table.column("relativeTime"), table.column("utcTime")
        if relative_ms is not None and utc_us is not None:
            unix_s = float(utc_us[0]) / 1e6 + start_s - float(_seconds_since(origin_ms, relative_ms)[0])
            if _EARLIEST_SET_CLOCK.timestamp() < unix_s < LATEST_TIME.timestamp():
                return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=round(1000 * unix_s))
    return None
