"""The header of a WFDB record, as PhysioNet's header(5) describes it."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from beatfold.errors import FormatError, LimitError
from beatfold.formats.text.decoding import decode_text

NO_FILE = "~"

_MAX_HEADER_BYTES = 4 << 20
_DEFAULT_RATE_HZ = 250.0
_DEFAULT_GAIN = 200.0

_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,15}))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d{1,12})\))?(?:/(.*))?")


@dataclass(frozen=True)
class SignalLine:
    file_name: str
    format: int
    per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    initial_value: int
    name: str


@dataclass(frozen=True)
class Segment:
    name: str
    frames: int


@dataclass(frozen=True)
class Header:
    """A record has either signals or segments."""

    frame_rate_hz: float
    frames: int | None
    started_at: datetime | None
    signals: tuple[SignalLine, ...]
    segments: tuple[Segment, ...]


def read_header(path: Path, encoding: str | None = None) -> Header:
    if (size := path.stat().st_size) > _MAX_HEADER_BYTES:
        raise LimitError(f"{path.name} has {size} bytes; the limit for a header is {_MAX_HEADER_BYTES}")

    stripped = (line.strip() for line in decode_text(path.read_bytes(), encoding).text.split("\n"))
    lines = [line for line in stripped if line and not line.startswith("#")]
    if not lines:
        raise FormatError(f"{path.name} is empty; expected a WFDB header")

    line = lines[0]
    try:
        name, signal_count, *rest = line.split()
        frame_rate_hz = float(rest[0].partition("/")[0]) if rest else _DEFAULT_RATE_HZ
        frames = _count(rest[1]) if len(rest) > 1 else 0
        segment_count = name.partition("/")[2]
        if segment_count and not segment_count.isdigit():
            raise FormatError(
                f"{path.name} has a folder in its record's name, {name[:80]!r}; "
                "take the folder out of the header's names, and put the signal file beside it"
            )
        expected = _count(segment_count or signal_count)
        if len(lines) <= expected:
            raise FormatError(
                f"{path.name} is cut short: {len(lines) - 1} of {expected} lines follow its first"
            )

        signals, segments = [], []
        for line in lines[1 : expected + 1]:
            if segment_count:
                segment_name, length = line.split()[:2]
                segments.append(Segment(_neighbour(segment_name), _count(length)))
            else:
                signals.append(_signal_line(line))
    except ValueError:
        raise FormatError(f"{path.name} has a line that is not of a WFDB header: {line[:80]!r}") from None

    return Header(frame_rate_hz, frames or None, _start(rest[2:4]), tuple(signals), tuple(segments))


def _signal_line(line: str) -> SignalLine:
    fields = line.split(maxsplit=8)
    file_name, layout, gain, _, zero, initial, _, _, name = fields + [""] * (9 - len(fields))
    layout_parts, gain_parts = _FORMAT.fullmatch(layout), _GAIN.fullmatch(gain or "0")
    if not (layout_parts and gain_parts):
        raise ValueError(line)

    return SignalLine(
        file_name=_neighbour(file_name),
        format=int(layout_parts[1]),
        per_frame=int(layout_parts[2] or 1) or 1,
        skew=int(layout_parts[3] or 0),
        byte_offset=int(layout_parts[4] or 0),
        gain=float(gain_parts[1]) or _DEFAULT_GAIN,
        baseline=_sample(gain_parts[2] or zero or "0"),
        unit=gain_parts[3] or "mV",
        initial_value=_sample(initial or zero or "0"),
        name=name,
    )


def _neighbour(name: str) -> str:
    # A header may come from anyone, and must not be able to name the other files of this machine.
    if re.search(r"[/\\:\0]", name) or name in (".", ".."):
        raise FormatError(f"its header names {name[:80]!r}; expected a file in the header's own folder")
    return name


def _count(text: str) -> int:
    if not 0 <= int(text) < 2**48:
        raise ValueError(text)
    return int(text)


def _sample(text: str) -> int:
    if not abs(int(text)) < 2**48:
        raise ValueError(text)
    return int(text)


def _start(fields: list[str]) -> datetime | None:
    """A time of day without a date is no start."""
    try:
        time, date = fields
        day, month, year = map(int, date.split("/"))
        seconds = sum(float(part) * 60**place for place, part in enumerate(reversed(time.split(":"))))
        return datetime(year, month, day) + timedelta(seconds=seconds)  # noqa: DTZ001
    except (ValueError, OverflowError):
        return None
