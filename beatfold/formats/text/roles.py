"""Which of a table's columns tell the time, and which hold signals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatfold.formats.kinds import kind_of, sensor_named, words_of
from beatfold.formats.options import TIME, DecimalMark, ReadOptions
from beatfold.formats.text.cells import is_blank, is_number, parse_number
from beatfold.formats.text.clock import split_stamp
from beatfold.formats.text.layout import Layout, is_time_name, is_value
from beatfold.formats.units import SECONDS_PER, known_unit
from beatfold.recording import ChannelKind, Floats

_JUDGED_CELLS = 24
_COUNTER_WORDS = frozenset(
    ("index", "sample", "samples", "n", "no", "nr", "number", "counter", "unnamed", "0")
)


@dataclass(frozen=True)
class TableColumn:
    index: int
    name: str
    unit: str
    aliases: tuple[str, ...]
    cells: list[str]  # of the first rows
    chosen_role: str | None

    @property
    def label(self) -> str:
        return self.name or str(self.index + 1)

    @property
    def is_needed(self) -> bool:
        """Whether it is known to hold a signal that the analysis uses."""
        return (self.chosen_role or kind_of(self.name, self.unit) or ChannelKind.OTHER) != ChannelKind.OTHER

    def numbers(self, decimal: DecimalMark | None) -> Floats:
        return np.array([parse_number(cell, decimal or ".") for cell in self.cells], np.float64)


@dataclass(frozen=True)
class Roles:
    """`times` are numbers: none, one, or one before each sensor's columns."""

    signals: list[TableColumn]
    times: list[TableColumn]
    clocks: list[TableColumn]
    counter: TableColumn | None
    notes: tuple[str, ...]


def table_columns(layout: Layout, options: ReadOptions) -> list[TableColumn]:
    columns = []
    for index, heading in enumerate(layout.headings):
        aliases = (heading.title, heading.name, str(index + 1))
        choice = options.choice(*aliases)
        unit = known_unit(choice.unit) or choice.unit if choice and choice.unit else heading.unit
        cells = [row.cell(index) for row in layout.sample]
        columns.append(TableColumn(index, heading.name, unit, aliases, cells, choice and choice.role))
    return columns


def assign_roles(columns: Sequence[TableColumn], decimal: DecimalMark | None) -> Roles:
    signals, times, clocks, counters, notes = [], [], [], [], []
    for column in columns:
        filled = [cell for cell in column.cells[: 8 * _JUDGED_CELLS] if not is_blank(cell)][:_JUDGED_CELLS]
        may_be_time = column.chosen_role in (None, TIME)
        is_named_time = column.chosen_role == TIME or (may_be_time and is_time_name(column.name))

        if _most([split_stamp(cell) is not None for cell in filled]):
            clocks += [column] if may_be_time else []
        elif filled and not _most(
            [*map(is_value if column.is_needed or is_named_time else is_number, filled)]
        ):
            notes += [f"column {column.label!r} holds text, and is left out"] if column.is_needed else []
        elif may_be_time and filled and (is_named_time or _may_count(column, len(columns))):
            steps = np.diff(column.numbers(decimal)[np.isfinite(column.numbers(decimal))])
            rises = bool((steps >= 0).all())
            if rises and not is_named_time and column.unit not in SECONDS_PER and _most([*(steps == 1)]):
                counters.append(column)
            elif is_named_time or (rises and steps.any() and (column.unit in SECONDS_PER or not column.name)):
                times.append((not rises, column))
            else:
                signals.append(column)
        else:
            signals.append(column)

    chosen = _choose_times(times, signals)
    if not any(column.chosen_role == TIME for column in chosen) and any(
        clock.chosen_role for clock in clocks
    ):
        chosen = []
    return Roles(signals, chosen, clocks, next(iter(counters), None), tuple(notes))


def _may_count(column: TableColumn, column_count: int) -> bool:
    """Whether it may be a time or a row's number, though its name does not say `time`."""
    if not column.name:
        return column.index == 0 and column_count > 1
    return column.unit in SECONDS_PER or _COUNTER_WORDS.issuperset(words_of(column.name))


def _choose_times(times: list[tuple[bool, TableColumn]], signals: list[TableColumn]) -> list[TableColumn]:
    """`times` has each candidate with whether it ever falls, as a temperature named `T` does."""
    rising = [column for falls, column in times if not falls]
    stems = {
        tuple(word for word in words_of(column.name) if word.isalpha() and not sensor_named(word))
        for column in rising
    }
    starts = [column.index for column in rising]
    signal_indexes = {signal.index for signal in signals}
    if len(rising) > 1 and len(stems) == 1 and all(start + 1 in signal_indexes for start in starts):
        return rising

    ranked = sorted(
        times, key=lambda time: (time[1].chosen_role is None, time[0], time[1].unit not in SECONDS_PER)
    )
    return [column for _, column in ranked[:1]]


def _most(truths: Sequence[bool]) -> bool:
    return sum(truths) > len(truths) / 2
