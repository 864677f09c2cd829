"""Which of a table's columns tell the time, and which hold signals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import islice

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.kinds import kinds_of, sensor_named, words_of
from beatfold.formats.options import TIME, DecimalMark, ReadOptions
from beatfold.formats.text.cells import is_blank, is_number, parse_number
from beatfold.formats.text.clock import split_stamp
from beatfold.formats.text.layout import Layout, is_time_name, is_value
from beatfold.formats.units import SECONDS_PER, known_unit
from beatfold.recording import ChannelKind, Floats

_JUDGED_CELLS = 24
_COUNTER_WORDS = frozenset(
    ("index", "sample", "samples", "i", "n", "no", "nr", "number", "counter", "unnamed", "0")
)


class _Role(Enum):
    SIGNAL = auto()
    TIME = auto()
    CLOCK = auto()
    COUNTER = auto()
    TEXT = auto()


@dataclass(frozen=True)
class TableColumn:
    """`is_needed` says that it is known to hold a signal that the analysis uses."""

    index: int
    name: str
    unit: str
    aliases: tuple[str, ...]
    cells: list[str]  # of the first rows
    decimal: DecimalMark
    chosen_role: str | None
    is_needed: bool
    kind: ChannelKind | None

    @property
    def label(self) -> str:
        return self.name or str(self.index + 1)

    @cached_property
    def numbers(self) -> Floats:
        return np.array([parse_number(cell, self.decimal) for cell in self.cells], np.float64)

    @property
    def steps(self) -> Floats:
        return np.diff(self.numbers[np.isfinite(self.numbers)])

    @property
    def never_falls(self) -> bool:
        return bool((self.steps >= 0).all())


@dataclass(frozen=True)
class Roles:
    """`times` are numbers: none, one, or one before each sensor's columns."""

    signals: list[TableColumn]
    times: list[TableColumn]
    clocks: list[TableColumn]
    counter: TableColumn | None
    notes: tuple[str, ...]
    spare_times: list[TableColumn]  # which are only compared with the times that are used


def table_columns(layout: Layout, decimal: DecimalMark | None, options: ReadOptions) -> list[TableColumn]:
    kinds = kinds_of(
        [heading.name for heading in layout.headings], [heading.unit for heading in layout.headings]
    )

    columns = []
    for index, (heading, kind) in enumerate(zip(layout.headings, kinds, strict=True)):
        kind = heading.kind or kind
        aliases = (heading.title, heading.name, str(index + 1))
        choice = options.choice(*aliases)
        role = choice.role if choice else None
        unit = (known_unit(choice.unit) or choice.unit) if choice and choice.unit else heading.unit
        cells = [row.cell(index) for row in layout.sample]
        is_needed = (role or kind) not in (None, ChannelKind.OTHER)
        columns.append(
            TableColumn(index, heading.name, unit, aliases, cells, decimal or ".", role, is_needed, kind)
        )
    return columns


def assign_roles(columns: Sequence[TableColumn]) -> Roles:
    having: dict[_Role, list[TableColumn]] = {role: [] for role in _Role}
    for column in columns:
        having[_role(column, is_alone=len(columns) == 1)].append(column)

    signals, clocks = having[_Role.SIGNAL], having[_Role.CLOCK]
    times = _choose_times(having[_Role.TIME], signals)
    if any(clock.chosen_role for clock in clocks):
        times = [column for column in times if column.chosen_role]

    for time in (times or clocks)[:1]:
        _refuse_stacked(time, having[_Role.TEXT])

    notes = [
        f"column {text.label!r} holds text, and is left out" for text in having[_Role.TEXT] if text.is_needed
    ]
    notes += [f"column {time.label} rises, and is taken for the time" for time in times if not time.name]
    spare = [column for column in having[_Role.TIME] if column not in times and column.never_falls]
    return Roles(signals, times, clocks, next(iter(having[_Role.COUNTER]), None), tuple(notes), spare)


def _role(column: TableColumn, *, is_alone: bool) -> _Role:
    filled = list(islice((cell for cell in column.cells if not is_blank(cell)), _JUDGED_CELLS))
    may_be_time = column.chosen_role in (None, TIME)
    is_named_time = column.chosen_role == TIME or (may_be_time and is_time_name(column.name))
    if not filled:
        return _Role.SIGNAL
    if _most(split_stamp(cell) is not None for cell in filled):
        return _Role.CLOCK if may_be_time else _Role.TEXT

    # A spoiled number in a column that matters must be refused, and not be dropped as text.
    if not _most(map(is_value if column.is_needed or is_named_time else is_number, filled)):
        return _Role.TEXT
    if is_named_time:
        return _Role.TIME

    is_first_and_unnamed = not column.name and column.index == 0 and not is_alone
    is_named_counter = bool(column.name) and _COUNTER_WORDS.issuperset(words_of(column.name))
    if (
        may_be_time
        and (is_first_and_unnamed or is_named_counter)
        and column.never_falls
        and _most(column.steps == 1)
    ):
        return _Role.COUNTER
    is_in_time_units = column.unit in SECONDS_PER or known_unit(column.name) == "min"
    if may_be_time and (is_first_and_unnamed or is_in_time_units) and column.never_falls:
        return _Role.TIME if column.steps.any() else _Role.SIGNAL
    return _Role.SIGNAL


def _refuse_stacked(time: TableColumn, texts: list[TableColumn]) -> None:
    """In a long table, animals or sensors take turns. Read as one signal, it would have twice the rate."""
    repeats = [row for row in range(1, len(time.cells)) if time.cells[row] == time.cells[row - 1] != ""]
    if len(repeats) < max(_JUDGED_CELLS, len(time.cells) / 3):
        return

    for text in texts:
        names = list(dict.fromkeys(text.cells))
        takes_turns = all(text.cells[row] != text.cells[row - 1] for row in repeats)
        if takes_turns and len(names) < len(repeats) / 2 and text.chosen_role is None:
            raise FormatError(
                f"column {text.label!r} has {names[0][:40]!r} and {names[1][:40]!r} at the same times; "
                "give each its own column or file, with one row for each time"
            )


def _choose_times(times: list[TableColumn], signals: list[TableColumn]) -> list[TableColumn]:
    """Columns such as `t_ecg` and `t_acc` each time those after them. Otherwise the best one times all."""
    rising = [column for column in times if column.never_falls]
    stems = {
        tuple(word for word in words_of(column.name) if word.isalpha() and not sensor_named(word))
        for column in rising
    }
    signal_indexes = {signal.index for signal in signals}
    if len(rising) > 1 and len(stems) == 1 and all(column.index + 1 in signal_indexes for column in rising):
        return rising

    # One that falls may be a temperature named `T`.
    def demerit(column: TableColumn) -> tuple[bool, ...]:
        return (
            column.chosen_role is None,
            not column.never_falls,
            not column.steps.any(),
            column.unit not in SECONDS_PER,
        )

    return sorted(times, key=demerit)[:1]


def _most(truths: Iterable[bool]) -> bool:
    listed = list(truths)
    return sum(listed) > len(listed) / 2
