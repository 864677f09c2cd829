"""EDF, EDF+ and BDF, continuous or not, read a few records at a time.

edfio loads a BDF file whole and closes the gaps of a discontinuous one, so it is the tests' yardstick
and not the reader.
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.binary import int24, read_bytes
from beatfold.formats.contents import Contents, Samples, Signal
from beatfold.formats.gaps import with_gaps
from beatfold.formats.options import ReadOptions
from beatfold.formats.units import COUNTS

_BLOCK_BYTES = 256
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
}
_START_FIELDS = (168, 171, 174, 176, 179, 182)  # where each pair of digits in dd.mm.yyhh.mm.ss begins
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"[+-]\d{1,12}(\.\d*)?(?=[\x14\x15])")

# Larger records, which some writers use for a whole night, are read in parts.
_MAX_WHOLE_RECORD_BYTES = 1 << 20


@dataclass(frozen=True)
class _Place:
    """Where one signal lies in each record."""

    first_byte: int
    count: int


class _Records:
    def __init__(self, path: Path, header_bytes: int, record_bytes: int, width: int) -> None:
        self._width = width
        self._record_bytes = record_bytes
        # The signals of one window ask for the same bytes, one after the other.
        self._read = lru_cache(maxsize=1)(lambda at, count: read_bytes(path, header_bytes + at, count))

    def samples(self, place: _Place, first: int, last: int) -> Samples:
        data = self.data(place, first, last)
        return data.view("<i2") if self._width == 2 else int24(data)

    def data(self, place: _Place, first: int, last: int) -> Samples:
        records = range(first // place.count, math.ceil(last / place.count))
        if self._record_bytes > _MAX_WHOLE_RECORD_BYTES:
            return np.concatenate([self._part(place, record, first, last) for record in records])

        data = self._read(records.start * self._record_bytes, len(records) * self._record_bytes)
        own = data.reshape(len(records), -1)[
            :, place.first_byte : place.first_byte + place.count * self._width
        ]
        skipped = first - records.start * place.count
        return own.ravel()[skipped * self._width : (skipped + last - first) * self._width]

    def onset_s(self, place: _Place, record: int) -> float:
        """A record's start, which its first annotation gives."""
        text = self._part(place, record, 0, (record + 1) * place.count).tobytes()
        if not (match := _ONSET.match(text)):
            raise FormatError(f"record {record + 1} does not begin with its time, as EDF+ requires")
        return float(match[0])

    def _part(self, place: _Place, record: int, first: int, last: int) -> Samples:
        low, high = max(first - record * place.count, 0), min(last - record * place.count, place.count)
        position = record * self._record_bytes + place.first_byte + low * self._width
        return self._read(position, (high - low) * self._width)


def open_file(path: Path, options: ReadOptions) -> Contents:
    header, described = _read_header(path, options.encoding)
    family, width = ("BDF", 3) if header[0] == 0xFF else ("EDF", 2)
    variant = header[195:197].decode() if header[195:197] in (b"+C", b"+D") else ""

    places, record_bytes = [], 0
    for fields in described:
        places.append(_Place(record_bytes, _count(fields["samples per record"], "samples per record")))
        record_bytes += places[-1].count * width

    header_bytes = _BLOCK_BYTES * (len(described) + 1)
    record_count, notes = _record_count(header, path.stat().st_size - header_bytes, record_bytes)
    record_s = _number(header[244:252].decode("latin-1"), "record duration")
    records = _Records(path, header_bytes, record_bytes, width)

    signals, timekeeping = [], None
    for fields, place in zip(described, places, strict=True):
        if place.count and fields["label"] in _ANNOTATIONS:
            timekeeping = timekeeping or place
        elif place.count:
            signals.append(_signal(fields, place, records, record_s, record_count, width))

    first_onset_s = records.onset_s(timekeeping, 0) if variant and timekeeping and record_count else 0.0
    if variant == "+D" and signals and record_count:
        if timekeeping is None:
            raise FormatError("it is marked discontinuous, but has no annotations to give its records' times")
        onsets_s = np.array([records.onset_s(timekeeping, record) for record in range(record_count)])
        signals = [
            with_gaps(
                signal, np.arange(record_count) * (signal.count // record_count), onsets_s - first_onset_s
            )
            for signal in signals
        ]

    return Contents(family + variant, tuple(signals), started_at=_start(header, first_onset_s), notes=notes)


def _read_header(path: Path, encoding: str | None) -> tuple[bytes, list[dict[str, str]]]:
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        if not header.startswith((b"0 ", b"\xffBIOSEMI")):
            raise FormatError(f"not an EDF or BDF file: it starts with {header[:8]!r}")
        if len(header) < _BLOCK_BYTES:
            raise FormatError(f"it is cut short within its header, after {len(header)} bytes")

        count = _count(header[252:256].decode("latin-1"), "number of signals", digits=4)
        block = file.read(_BLOCK_BYTES * count)
    if len(block) < _BLOCK_BYTES * count:
        raise FormatError(f"it is cut short within its header, after {_BLOCK_BYTES + len(block)} bytes")

    described: list[dict[str, str]] = [{} for _ in range(count)]
    position = 0
    for name, length in _SIGNAL_FIELDS.items():
        for fields in described:
            fields[name] = _text(block[position : position + length], encoding)
            position += length
    return header, described


def _record_count(header: bytes, data_bytes: int, record_bytes: int) -> tuple[int, tuple[str, ...]]:
    claimed = int(_number(header[236:244].decode("latin-1"), "number of records"))
    held = data_bytes // record_bytes if record_bytes else 0
    if claimed <= 0:  # the recorder was stopped before it could write the number
        return held, ()
    if held < claimed and record_bytes:
        raise FormatError(f"it is cut short: its header gives {claimed} records, and it holds {held}")
    if held > claimed:
        return held, (f"its header gives {claimed} records, and it holds {held}; all are read",)
    return held, ()


def _signal(
    fields: dict[str, str], place: _Place, records: _Records, record_s: float, record_count: int, width: int
) -> Signal:
    label = fields["label"]
    if record_s <= 0:
        raise FormatError(f"its records last {record_s:g} s, so channel {label!r} has no rate")

    low, high, digital_low, digital_high = (
        _number(fields[name], f"{name} of channel {label!r}")
        for name in ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
    )
    if low == high or digital_low == digital_high:
        unit, scale, offset = COUNTS, 1.0, 0.0
    else:
        scale = (high - low) / (digital_high - digital_low)
        offset = low - digital_low * scale
        unit = fields["unit"] or (COUNTS if (scale, offset) == (1, 0) else "")

    sample_type = "int16" if width == 2 else "int32"
    fetch = partial(records.samples, place)
    rate_hz = round(place.count / record_s, 9)
    return Signal(
        label, unit, rate_hz, place.count * record_count, sample_type, fetch, scale=scale, offset=offset
    )


def _start(header: bytes, onset_s: float) -> datetime | None:
    """None for a file whose date was removed, or is no date."""
    recording_field = header[88:168].split()
    if recording_field[:2] == [b"Startdate", b"X"] or header[168:184] == b"01.01.8500.00.00":
        return None

    try:
        day, month, year, hour, minute, second = (int(header[at : at + 2]) for at in _START_FIELDS)
        year += 1900 if year >= 85 else 2000
        if full_year := re.match(rb"Startdate \d\d-\w{3}-(\d{4})", header[88:168]):
            year = int(full_year[1])
        return datetime(year, month, day, hour, minute, second) + timedelta(seconds=onset_s)  # noqa: DTZ001
    except (ValueError, OverflowError):
        return None


def _text(field: bytes, encoding: str | None) -> str:
    # The standard allows only ASCII, but µ and ² are common.
    try:
        return field.decode(encoding or "utf-8").strip(" \0")
    except UnicodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str, what: str) -> float:
    try:
        number = float(text.strip(" \0").replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise FormatError(f"its header gives {text.strip()!r} as the {what}; expected a number")
    return number


def _count(text: str, what: str, digits: int = 8) -> int:
    number = _number(text, what)
    if not (0 <= number < 10**digits and number.is_integer()):
        raise FormatError(f"its header gives {text.strip()!r} as the {what}; expected a whole number")
    return int(number)
