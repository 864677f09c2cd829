"""Gathers a table's blocks of numbers, and makes its columns into signals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.errors import BeatfoldError, FormatError
from beatfold.formats.contents import Signal
from beatfold.formats.gaps import with_gaps
from beatfold.formats.spill import Column, Spill
from beatfold.formats.text.timeline import RowTimes
from beatfold.formats.units import COUNTS
from beatfold.recording import ChannelKind, Floats

_MIN_SPARSE_CELLS = 8


@dataclass(frozen=True)
class SignalColumn:
    """A column that holds a signal. One that is `needed` may not be dropped for a fault."""

    name: str
    unit: str
    needed: bool
    kind: ChannelKind | None = None
    likely_kind: ChannelKind | None = None
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Collected:
    signals: tuple[Signal, ...]
    first_s: float
    notes: tuple[str, ...]


class SignalCollector:
    """The series share one timeline, unless their times differ or the table mixes rates.

    In a table that mixes rates, a slow channel has blank cells between its samples. Each series then has
    a timeline of its own, made of the rows in which it has a value.
    """

    def __init__(self, series: Sequence[SignalColumn]) -> None:
        self._series, self._spill = series, Spill()
        self._values = [Column(self._spill) for _ in series]
        self._times: list[Column] = []
        self._is_whole = np.ones(len(series), bool)
        self._has_values = np.zeros(len(series), bool)
        self._is_shared = True
        self.row_count = 0

    def add(self, times_s: Floats, values: Floats) -> None:
        """`values` has a column for each series. `times_s` has one too, or is one for them all."""
        if not len(values):
            return
        is_filled = np.isfinite(values)
        if not self._times:
            needed = [index for index, series in enumerate(self._series) if series.needed]
            self._is_shared = times_s.ndim == 1 and not any(_is_sparse(values[:, index]) for index in needed)
            self._times = [Column(self._spill) for _ in range(1 if self._is_shared else len(self._series))]

        self.row_count += len(values)
        self._has_values |= is_filled.any(axis=0)
        if self._is_whole.any():
            self._is_whole &= ((values == np.rint(values)) | ~is_filled).all(axis=0)

        if self._is_shared:
            self._times[0].append(times_s)
        for index, column in enumerate(self._values):
            if self._is_shared:
                column.append(values[:, index])
            else:
                column.append(values[is_filled[:, index], index])
                self._times[index].append(
                    (times_s if times_s.ndim == 1 else times_s[:, index])[is_filled[:, index]]
                )

    def finish(self, rate_hz: float | None) -> Collected:
        """`rate_hz` is the rate of the rows, where something other than their times gives it."""
        if not self._has_values.any():
            raise FormatError("its table holds no values")

        shared = RowTimes(self._times[0], rate_hz) if self._is_shared else None
        placed, notes = [], []
        for index, series in enumerate(self._series):
            if not self._has_values[index]:
                notes += [f"column {series.name!r} is empty, and is left out"] if series.name else []
                continue
            try:
                timeline = shared or RowTimes(self._times[index], None)
            except BeatfoldError:
                if series.needed:
                    raise
                notes.append(f"column {series.name!r} has no rate, and is left out")
                continue

            placed.append((timeline.first_s, timeline.place(self._signal(index))))
            if not timeline.is_even:
                notes.append(f"uneven times are interpolated to {timeline.rate_hz:g} Hz")

        first_s = min((start_s for start_s, _ in placed), default=0.0)
        signals = tuple(with_gaps(signal, [0], [start_s - first_s]) for start_s, signal in placed)
        return Collected(signals, first_s, tuple(dict.fromkeys(notes)))

    def _signal(self, index: int) -> Signal:
        series, column = self._series[index], self._values[index]
        unit = series.unit or (COUNTS if self._is_whole[index] else "")
        return Signal(
            series.name,
            unit,
            1.0,
            len(column),
            column.sample_type,
            column.fetch,
            kind=series.kind,
            likely_kind=series.likely_kind,
            aliases=series.aliases,
        )


def _is_sparse(values: Floats) -> bool:
    distances = np.diff(np.flatnonzero(np.isfinite(values)))
    return len(distances) >= _MIN_SPARSE_CELLS and bool(np.median(distances) >= 2)
