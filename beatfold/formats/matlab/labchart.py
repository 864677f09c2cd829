"""LabChart's MATLAB export: all samples in one vector, and tables by channel and block that index it."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.contents import Contents, Samples
from beatfold.formats.gaps import with_gaps
from beatfold.formats.matlab.values import numbers_in, signal_of, texts_in
from beatfold.formats.options import MAX_RATE_HZ
from beatfold.recording import Floats

_DAY_S = 86_400
_UNIX_EPOCH_DAYS = 719_529  # MATLAB's `datenum` counts days from the year 0
_DATED_DAYS = (_UNIX_EPOCH_DAYS, _UNIX_EPOCH_DAYS + 50_000)


def is_export(variables: Mapping[str, Any]) -> bool:
    return {"data", "datastart", "dataend", "samplerate", "titles"} <= variables.keys()


def simple_export(variables: Mapping[str, Any]) -> dict[str, Any] | None:
    """The export of LabChart's older extension, under the names that any file may use."""
    if "data_block1" not in variables:
        return None
    if "data_block2" in variables:
        raise FormatError("it has several of LabChart's blocks in the simple format; export each block alone")
    names = {"data": "data", "titles": "labels", "units": "units", "ticktimes": "time"}
    return {new: variables[f"{old}_block1"] for old, new in names.items() if f"{old}_block1" in variables}


def read_export(variables: Mapping[str, Any]) -> Contents:
    titles, data = texts_in(variables["titles"]), numbers_in(variables["data"])
    starts = numbers_in(variables["datastart"])
    if not titles or data is None or starts is None or not starts.size or starts.size % len(titles):
        raise FormatError("its LabChart variables `data`, `datastart` and `titles` do not fit each other")
    data, shape = data.ravel(), (len(titles), starts.size // len(titles))

    def table(name: str, default: float) -> Floats:
        values = numbers_in(variables.get(name, np.full(shape, default)))
        if values is None or values.size != starts.size:
            raise FormatError(f"its LabChart variable `{name}` lacks a number for each channel and block")
        return values.reshape(shape).astype(np.float64)

    # A channel that was off in a block starts at -1. Indexes count from 1 and include the last.
    firsts, lasts, rates_hz = table("datastart", -1), table("dataend", -1), table("samplerate", 0)
    is_held = firsts > 0
    fits = (firsts <= lasts) & (lasts <= len(data)) & (rates_hz > 0) & (rates_hz <= MAX_RATE_HZ)
    if not is_held.any() or not fits[is_held].all():
        raise FormatError("its LabChart blocks lie outside `data`, or have no sampling rate")

    lengths_s = np.where(is_held, (lasts - firsts + 1) / rates_hz, 0).max(axis=0)
    started_at, starts_s, notes = _block_times(variables.get("blocktimes"), lengths_s)
    units = dict(enumerate(texts_in(variables.get("unittext")), 1))
    unit_numbers, scales, offsets = table("unittextmap", -1), table("scaleunits", 1), table("scaleoffset", 0)

    signals = []
    for row, title in enumerate(titles):
        blocks = np.flatnonzero(is_held[row])
        if not len(blocks):
            notes.append(f"channel {title!r} is empty, and is left out")
            continue
        if len({(rates_hz[row, block], unit_numbers[row, block]) for block in blocks}) > 1:
            raise FormatError(
                f"the rate or unit of {title!r} changes between blocks; export each block alone"
            )

        parts: list[Samples] = [data[int(firsts[row, at]) - 1 : int(lasts[row, at])] for at in blocks]
        if "scaleunits" in variables:  # a 16-bit export
            parts = [
                (part + offsets[row, at]) * scales[row, at] for part, at in zip(parts, blocks, strict=True)
            ]
        unit = units.get(unit_numbers[row, blocks[0]], "")
        signal = signal_of(title, unit, float(rates_hz[row, blocks[0]]), np.concatenate(parts))
        signals.append(with_gaps(signal, np.cumsum([0, *map(len, parts[:-1])]), starts_s[blocks]))

    return Contents("LabChart MATLAB", tuple(signals), started_at=started_at, notes=tuple(notes))


def _block_times(blocktimes: object, lengths_s: Floats) -> tuple[datetime | None, Floats, list[str]]:
    """The first block's start, and each block's seconds from it."""
    joined_s = np.cumsum(lengths_s) - lengths_s
    notes = ["its blocks do not give the pauses between them, and are joined"] * (len(lengths_s) > 1)

    days = numbers_in(blocktimes)
    if (
        days is None
        or days.size != len(lengths_s)
        or not all(_DATED_DAYS[0] < day < _DATED_DAYS[1] for day in days.flat)
    ):
        return None, joined_s, notes

    days = days.ravel().astype(np.float64)
    since_epoch = timedelta(milliseconds=round((days[0] - _UNIX_EPOCH_DAYS) * _DAY_S * 1000))
    started_at = datetime(1970, 1, 1) + since_epoch  # noqa: DTZ001
    starts_s = np.round((days - days[0]) * _DAY_S, 4)
    if (np.diff(starts_s) < lengths_s[:-1]).any():
        return started_at, joined_s, notes
    return started_at, starts_s, []
