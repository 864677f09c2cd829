"""A table's time column as seconds: numbers in some unit, or a clock."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from beatfold.errors import FormatError
from beatfold.formats.options import DateOrder
from beatfold.formats.text.cells import is_blank
from beatfold.formats.text.clock import (
    DAY_S,
    SPREADSHEET_DAYS,
    SPREADSHEET_EPOCH,
    UNIX_EPOCH,
    find_date_order,
    parse_date,
    split_stamp,
)
from beatfold.formats.units import SECONDS_PER
from beatfold.recording import Floats

# A heart is sampled at more than this. Only one unit puts a step between it and a thousand times it.
_MIN_LIKELY_HZ = 19.9
_MAX_LIKELY_HZ = 9_000.0
_MIN_USUAL_HZ, _MAX_USUAL_HZ = 51.0, 11_000.0
_UNIT_TOLERANCE = 0.2
_UNIX_TIMES_S = (6e8, 4.2e9)  # the years 1989 to 2103
# The year 2000. Polar's sensors count from that year, so their times look like Unix times before it.
_FIRST_CREDIBLE_UNIX_TIME_S = 946_684_800
_MIN_CLOCK_CHANGE_S = 1700  # no country moves its clocks by less than half an hour
_FRACTION = re.compile(r"(.*:\d\d)[.,](\d+)(.*)", re.ASCII)


class ClockColumn:
    """Turns a column's dates and times into seconds from `origin_s`, which is on the Unix scale."""

    def __init__(self, name: str, sample: Sequence[str], order: DateOrder | None) -> None:
        self._name, self._order = name, order or find_date_order(sample)
        self._last: tuple[object, float] = (None, 0.0)

        first = next(filter(None, map(split_stamp, sample)))
        self.has_date = bool(first.date_text)
        self.has_zone, self.period_s = first.offset_s is not None, first.period_s
        self.origin_s = self._midnight_s(first.date_text)

    def __call__(self, cell: str) -> float:
        # Rows within one second differ only in their fraction, so the rest is parsed once.
        if not (parts := _FRACTION.fullmatch(cell)):
            return self._seconds(cell)
        if (key := (parts[1], parts[3])) != self._last[0]:
            self._last = (key, self._seconds(f"{parts[1]}.0{parts[3]}"))
        return self._last[1] + float(f"0.{parts[2]}")

    def _seconds(self, cell: str) -> float:
        stamp = split_stamp(cell)
        if stamp is None and is_blank(cell):
            return math.nan
        if stamp is None or (bool(stamp.date_text), stamp.offset_s is not None) != (
            self.has_date,
            self.has_zone,
        ):
            raise FormatError(
                f"column {self._name!r} has {cell[:40]!r}; expected a time written like its first"
            )
        return (
            self._midnight_s(stamp.date_text) - self.origin_s + (stamp.seconds or 0) - (stamp.offset_s or 0)
        )

    def _midnight_s(self, date_text: str) -> int:
        return (parse_date(date_text, self._order) - UNIX_EPOCH.date()).days * DAY_S if date_text else 0


class ElapsedTime:
    """Makes a clock's blocks of seconds run on through midnight and through a change of the clocks."""

    def __init__(self, period_s: int | None, zone: ZoneInfo | None, origin_s: float) -> None:
        self._period_s, self._zone, self._origin_s = period_s, zone, origin_s
        self._last_s, self._added_s = math.nan, 0.0

    def __call__(self, times_s: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(times_s))
        shown = np.append(self._last_s, times_s[known])
        added = np.zeros(len(times_s))
        for jump in np.flatnonzero(np.abs(np.diff(shown)) > _MIN_CLOCK_CHANGE_S):
            added[known[jump]] = self._correction_s(shown[jump], shown[jump + 1])

        elapsed: Floats = times_s + self._added_s + np.cumsum(added)
        self._last_s, self._added_s = shown[-1], self._added_s + added.sum()
        return elapsed

    def _correction_s(self, before_s: float, after_s: float) -> float:
        if self._period_s:
            return self._period_s if after_s - before_s < -self._period_s / 2 else 0
        if self._zone is None:
            return 0

        before, after = (
            UNIX_EPOCH + timedelta(seconds=self._origin_s + at_s) for at_s in (before_s, after_s)
        )
        offset_before = self._zone.utcoffset(before) or timedelta()
        offset_after = self._zone.utcoffset(after.replace(fold=int(after < before))) or timedelta()
        return (offset_before - offset_after).total_seconds()


def seconds_per_unit(
    name: str, sample: Floats, rate_hz: float | None, *, is_whole: bool
) -> tuple[float, str]:
    """The unit of a time column that names none, judged by its step; and a note if that is a guess.

    `is_whole` says that its cells have no decimals, so that steps of 1 may count rows.
    """
    known = np.flatnonzero(np.isfinite(sample))
    changes = known[np.diff(sample[known], prepend=np.nan) != 0]
    steps = np.abs(np.diff(sample[changes])) / np.diff(changes)
    if not len(steps):
        return 1.0, ""
    step, first = float(np.median(steps)), float(sample[known[0]])

    if SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1] and step < 1 / (_MIN_LIKELY_HZ * DAY_S):
        return DAY_S, ""
    units = ("s", "ms", "us", "ns")
    for unit in units:
        is_unix_time = _UNIX_TIMES_S[0] < first * SECONDS_PER[unit] < _UNIX_TIMES_S[1]
        if is_unix_time and step * SECONDS_PER[unit] <= 1 / _MIN_LIKELY_HZ:
            return SECONDS_PER[unit], ""

    if rate_hz:
        agreeing = (unit for unit in units if abs(step * SECONDS_PER[unit] * rate_hz - 1) < _UNIT_TOLERANCE)
        if unit := next(agreeing, ""):
            return SECONDS_PER[unit], ""
        if step == 1:
            return 1 / rate_hz, ""

    if step <= 1 / _MIN_LIKELY_HZ:
        # Milliseconds at 20 kHz, and minutes at 500 Hz, step as seconds do at an unusual rate.
        is_usual = _MIN_USUAL_HZ < 1 / step < _MAX_USUAL_HZ
        return 1.0, "" if is_usual else f"the times in {name!r} name no unit, and are taken as s"
    counts_rows = step == 1 and is_whole
    for unit in units[1:]:
        if _MIN_LIKELY_HZ < 1 / (step * SECONDS_PER[unit]) < _MAX_LIKELY_HZ and not counts_rows:
            return SECONDS_PER[unit], f"the times in {name!r} name no unit, and are taken as {unit}"

    raise FormatError(
        f"column {name!r} steps by {step:g}, which may be seconds, milliseconds or samples; "
        f"--rate HZ or --channel '{name}=time:ms' says which"
    )


def counts_from_2000(value_s: float) -> bool:
    """Whether a number is large enough for a Unix time, and too small for a credible one."""
    return _UNIX_TIMES_S[0] < value_s <= _FIRST_CREDIBLE_UNIX_TIME_S


def calendar_time(value_s: float, unit_s: float) -> datetime | None:
    """The instant that a number stands for, if it counts from an epoch and not from the recording's start."""
    if unit_s == DAY_S and SPREADSHEET_DAYS[0] < value_s / DAY_S < SPREADSHEET_DAYS[1]:
        return SPREADSHEET_EPOCH + timedelta(milliseconds=round(value_s * 1000))
    if _FIRST_CREDIBLE_UNIX_TIME_S < value_s < _UNIX_TIMES_S[1]:
        return datetime.fromtimestamp(value_s, UTC)
    return None
