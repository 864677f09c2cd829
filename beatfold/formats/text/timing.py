"""The time of each row of a plain table, from the best that the table offers."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.options import ReadOptions
from beatfold.formats.text.clock import UNIX_EPOCH, parse_time, split_stamp
from beatfold.formats.text.roles import Roles, TableColumn
from beatfold.formats.text.rows import Field
from beatfold.formats.text.stated_rate import stated_rates_hz
from beatfold.formats.text.times import Clock, ElapsedTime, calendar_time, seconds_per_unit
from beatfold.formats.units import SECONDS_PER, known_unit
from beatfold.recording import Floats

_STATED_START = re.compile(
    r"\W*(?:start(?:ed)?(?:[ _]?(?:time|at|date))?|recorded(?:[ _](?:at|on|date|time))?)\W+(\w.*\w)\W*",
    re.IGNORECASE,
)


class Timing:
    """In order of preference: numeric times, a clock, a counter with a rate, a rate alone.

    `fields` are the columns that it needs parsed, and `seconds` takes each block of them.
    """

    def __init__(self, roles: Roles, preamble: list[str], options: ReadOptions) -> None:
        self.rate_hz = options.rate_hz
        self.notes: list[str] = []
        self.fields: list[Field] = []
        self._roles, self._preamble, self._options = roles, preamble, options
        self._clocks = _clocks(roles.clocks, options)
        self._units_s: list[float] = []
        self._origin = 0.0
        self._row_count = 0

        stated = stated_rates_hz(preamble)
        stated_hz = stated[0] if len(stated) == 1 else None
        if roles.times:
            self.fields = [Field(column.index, column.label) for column in roles.times]
            self._units_s = [self._unit_s(column, self.rate_hz or stated_hz) for column in roles.times]
            numbers = roles.times[0].numbers
            self._origin = float(next(iter(numbers[np.isfinite(numbers)]), 0.0))
        elif self._clocks:
            self.fields = [Field(column.index, column.label, clock=clock) for column, clock in self._clocks]
            first = self._clocks[0][1]
            zone = None if self._has_zone else options.zone
            self._elapsed = ElapsedTime(None if first.has_date else first.period_s, zone, first.origin_s)
        else:
            self.rate_hz = self.rate_hz or stated_hz
            if self.rate_hz is None and stated:
                listed = " or ".join(f"{rate_hz:g}" for rate_hz in stated[:4])
                raise FormatError(f"the rate above its table may be {listed} Hz; --rate HZ says which")
            if self.rate_hz is None:
                raise FormatError("it has no time column, so its rate is unknown; --rate HZ gives it")
            self.fields = [Field(roles.counter.index, roles.counter.label)] if roles.counter else []

    def seconds(self, parsed: Floats) -> Floats:
        """One time for each row, or one for each row and signal where sensors have their own."""
        if len(self._units_s) == 1:
            return (parsed[:, 0] - self._origin) * self._units_s[0]
        if self._units_s:
            starts = [column.index for column in self._roles.times]
            own = np.maximum(np.searchsorted(starts, [signal.index for signal in self._roles.signals]) - 1, 0)
            times_s: Floats = (parsed * self._units_s - self._origin * self._units_s[0])[:, own]
            return times_s
        if self._clocks:
            return self._elapsed(parsed.sum(axis=1))

        assert self.rate_hz
        self._row_count += len(parsed)
        rows = parsed[:, 0] if self.fields else np.arange(self._row_count - len(parsed), self._row_count)
        return rows / self.rate_hz

    def on_own_axis_s(self, first_s: float) -> float:
        """The first sample's time as the table writes it, in seconds."""
        return first_s + (self._origin * self._units_s[0] if self._units_s else 0.0)

    def started_at(self, first_s: float) -> datetime | None:
        if self._units_s and (time := calendar_time(self.on_own_axis_s(first_s), self._units_s[0])):
            return time

        if self._clocks and self._clocks[0][1].has_date:
            if self._units_s:
                first_s = sum(clock(column.cells[0]) for column, clock in self._clocks)
            with suppress(OverflowError, ValueError):
                time = (
                    UNIX_EPOCH + timedelta(seconds=self._clocks[0][1].origin_s) + timedelta(seconds=first_s)
                )
                return time.replace(tzinfo=UTC) if self._has_zone else time

        for line in self._preamble:
            if (stated := _STATED_START.fullmatch(line[:200])) and ":" in stated[1]:
                try:
                    return parse_time(stated[1], self._options.date_order)
                except FormatError as error:
                    self.notes.append(f"the start above its table is not used: {error}")
        return None

    @property
    def _has_zone(self) -> bool:
        return any(clock.has_zone for _, clock in self._clocks)

    def _unit_s(self, column: TableColumn, rate_hz: float | None) -> float:
        # A column may have its unit for its whole name, as `millis` has.
        if unit_s := SECONDS_PER.get(column.unit) or SECONDS_PER.get(known_unit(column.name) or ""):
            return unit_s
        is_whole = all(cell.isdigit() for cell in column.cells if cell)
        unit_s, note = seconds_per_unit(column.label, column.numbers, rate_hz, is_whole=is_whole)
        self.notes += [note] if note else []
        return unit_s


def _clocks(columns: list[TableColumn], options: ReadOptions) -> list[tuple[TableColumn, Clock]]:
    """A column with date and time; or a date's and a time's, to be added; or a time's alone."""
    stamps = [(column, next(filter(None, map(split_stamp, column.cells)))) for column in columns]
    stamps.sort(key=lambda entry: (entry[0].chosen_role is None, not entry[1].date_text))
    timed = next((entry for entry in stamps if entry[1].seconds is not None), None)
    if timed is None:
        return []

    dated = [] if timed[1].date_text else [column for column, stamp in stamps if stamp.seconds is None][:1]
    return [(column, Clock(column.label, column.cells, options.date_order)) for column in [*dated, timed[0]]]
