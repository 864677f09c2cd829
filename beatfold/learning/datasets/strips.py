"""One record of a set, and how it is saved as 16-bit WFDB."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beatfold.formats.reading import open_recording
from beatfold.recording import Channel, Floats

STRIP_S = 30

_FULL_SCALE = 32_767
_MISSING = -32_768


@dataclass(frozen=True)
class SetRecord:
    """`signals` has each channel's unit and values. `reference` is its line, or None for no line."""

    name: str
    rate_hz: float
    signals: Mapping[str, tuple[str, Floats]]
    reference: Mapping[str, Any] | None = field(default_factory=dict)


def channels_of(path: Path) -> tuple[Channel, ...]:
    return open_recording(path).read().channels


def ecg_strip(name: str, lead: Channel, start_s: float, reference: Mapping[str, Any]) -> SetRecord:
    values = lead.window(start_s, start_s + STRIP_S).values()
    return SetRecord(name, lead.rate_hz, {"ECG": (lead.unit or "NU", values)}, reference)


def within(times_s: Iterable[float], start_s: float) -> list[float]:
    """The times in the strip that begins at `start_s`, counted from there."""
    return [round(at_s - start_s, 4) for at_s in times_s if start_s <= at_s < start_s + STRIP_S]


def heart_rate_bpm(beats_s: list[float]) -> float | None:
    return round(60 / float(np.median(np.diff(beats_s))), 2) if len(beats_s) > 1 else None


def save(strip: SetRecord, folder: Path) -> None:
    columns, lines = [], []
    for name, (unit, values) in strip.signals.items():
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        gain = 2 * (_FULL_SCALE - 1) / (high - low or 1.0)
        baseline = -round((high + low) / 2 * gain)

        samples = np.nan_to_num(np.rint(values * gain) + baseline, nan=_MISSING).astype("<i2")
        checksum = int(samples.sum(dtype=np.int64)) % 65_536
        columns.append(samples)
        lines.append(
            f"{strip.name}.dat 16 {gain!r}({baseline})/{unit} 16 0 {samples[0]} {checksum} 0 {name}\n"
        )

    first = f"{strip.name} {len(columns)} {strip.rate_hz:g} {len(columns[0])}\n"
    (folder / f"{strip.name}.hea").write_text(first + "".join(lines), "ascii")
    (folder / f"{strip.name}.dat").write_bytes(np.column_stack(columns).tobytes())
