"""The last two weeks of a few markers of many animals, for the herd."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import Connection, Double, Select, bindparam, func, select, true

from beatfold.analysis.core.markers import shown_in
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.recording import MISDATED_BEYOND
from beatfold.store.db.tables.core import animals
from beatfold.store.db.tables.history import daily_values

SPARKLINE_DAYS = 14
SPARKLINE_MARKERS = shown_in("herd")

_PORTABLE = {watched.name for watched in WATCHED if watched.is_portable}


@dataclass(frozen=True)
class Sparklines:
    """Daily medians up to the animal's last day. Amplitudes are those of its latest series alone."""

    last_day: date
    amplitude_unit: str | None
    analysed: int
    accepted: int
    values: dict[str, list[float | None]]  # only markers with a value

    def day_of(self, age_days: int) -> date:
        return self.last_day - timedelta(days=age_days)


class _SeriesDay(NamedTuple):
    day: date
    series: str
    analysed: int
    accepted: int
    unit: str | None
    values: list[float | None]  # of the markers that were asked for


def read(
    connection: Connection, ids: Sequence[str], markers: Sequence[str], now: datetime
) -> dict[str, Sparklines]:
    days = defaultdict(list)
    found = connection.execute(
        _query(tuple(markers)), {"ids": list(ids), "last": (now + MISDATED_BEYOND).date()}
    )
    for animal_id, day, series, analysed, accepted, unit, *values in found.all():
        days[animal_id].append(_SeriesDay(day, series, analysed, accepted, unit, values))
    return {animal_id: _lines(own, markers) for animal_id, own in days.items()}


@cache
def _query(markers: tuple[str, ...]) -> Select[*tuple[Any, ...]]:
    last = (
        select(func.max(daily_values.c.day).label("day"))
        .where(daily_values.c.animal_id == animals.c.id, daily_values.c.day <= bindparam("last"))
        .lateral()
    )
    recent = (
        select(
            *daily_values.c["day", "place", "series", "analysed", "accepted"],
            daily_values.c.markers["amplitude_unit"].astext.label("unit"),
            *(daily_values.c.markers[name].cast(Double).label(name) for name in markers),
        )
        .where(daily_values.c.animal_id == animals.c.id)
        .where(daily_values.c.day.between(last.c.day - (SPARKLINE_DAYS - 1), last.c.day))
        .correlate(animals, last)
        .offset(0)  # keeps it a look-up for each animal
        .lateral()
    )
    return (
        select(animals.c.id, *(column for column in recent.c if column.name != "place"))
        .select_from(animals.join(last, true()).join(recent, true()))
        .where(animals.c.id == func.any(bindparam("ids")))
        .order_by(recent.c.day.desc(), recent.c.place)
    )


def _lines(days: Sequence[_SeriesDay], markers: Sequence[str]) -> Sparklines:
    """From one animal's days, the last first."""
    last_day = days[0].day
    latest = next((each for each in days if each.accepted), days[0])

    columns: list[list[float | None]] = [[None] * SPARKLINE_DAYS for _ in markers]
    for each in reversed(days):  # so that each day's main series has the last word
        place, is_latest = -1 - (last_day - each.day).days, each.series == latest.series
        for name, column, value in zip(markers, columns, each.values, strict=True):
            if value is not None and (is_latest or name in _PORTABLE):
                column[place] = value

    values = {name: own for name, own in zip(markers, columns, strict=True) if own.count(None) < len(own)}
    analysed, accepted = sum(each.analysed for each in days), sum(each.accepted for each in days)
    return Sparklines(last_day, latest.unit, analysed, accepted, values)
