"""What `beatfold info` tells of a recording."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from beatfold.formats.source import Source
from beatfold.recording import ChannelKind
from beatfold.terminal import columns, printable

_CARDIAC = frozenset(ChannelKind) - {ChannelKind.OTHER, ChannelKind.STRAIN_REFERENCE}
_HEADER = ("#", "Channel", "Taken for", "Rate", "Unit", "Samples", "Gaps")


@dataclass(frozen=True)
class ChannelDescription:
    name: str
    kind: ChannelKind
    rate_hz: float
    unit: str
    samples: int
    gaps_s: float


@dataclass(frozen=True)
class Description:
    source: str
    format: str
    duration_s: float
    recorded_at: str | None
    time_uncertain: bool
    channels: tuple[ChannelDescription, ...]
    notes: tuple[str, ...]

    def as_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    def as_text(self) -> str:
        start = f", from {self.recorded_at}" if self.recorded_at else ""
        lines = [f"{self.source}: {self.format}, {self.duration_s:g} s{start}"]

        rows = [
            (
                str(number),
                own.name,
                own.kind,
                f"{own.rate_hz:g} Hz",
                own.unit or "-",
                str(own.samples),
                _gaps(own),
            )
            for number, own in enumerate(self.channels, 1)
        ]
        if rows:
            lines += [f"  {line}" for line in columns([_HEADER, *rows]).splitlines()]

        lines += [f"  Note: {note}" for note in self.notes]
        return "\n".join(map(printable, lines))


def describe(source: Source) -> Description:
    """It reads every sample, so a fault anywhere in the file is found."""
    outline = source.outline
    missing = np.zeros(len(outline.channels), np.int64)
    for span in source.spans():
        for index, channel in enumerate(source.window(span.start_s, span.end_s).channels):
            missing[index] += np.count_nonzero(np.isnan(channel.values()))

    channels = tuple(
        ChannelDescription(own.name, own.kind, own.rate_hz, own.unit, count, round(lost / own.rate_hz, 6))
        for own, count, lost in zip(outline.channels, source.sample_counts, missing.tolist(), strict=True)
    )

    notes = list(source.notes)
    if not channels:
        notes.append("it holds no signals")
    elif _CARDIAC.isdisjoint(channel.kind for channel in channels):
        notes.append("no channel is known to be of the heart; --channel NAME=KIND names one")
    if outline.recorded_at is None:
        notes.append("it holds no date and time; `upload --recorded-at` gives them")
    elif outline.time_uncertain:
        notes.append("its time is uncertain; if it names no zone it is taken as UTC, and --timezone sets one")

    recorded_at = outline.recorded_at.isoformat() if outline.recorded_at else None
    duration_s = round(source.duration_s, 6)
    return Description(
        source.name, source.format, duration_s, recorded_at, outline.time_uncertain, channels, tuple(notes)
    )


def _gaps(channel: ChannelDescription) -> str:
    return f"{channel.gaps_s:g} s" if channel.gaps_s else "-"
