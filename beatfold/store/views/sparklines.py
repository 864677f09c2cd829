"""The last two weeks of a few markers of many animals, for the herd."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Double, Row, select, true

from beatfold.analysis.core.markers import shown_in
from beatfold.longitudinal.alerts.decompensation.watched import WATCHED
from beatfold.store.db.tables.core import animals
from beatfold.store.db.tables.history import daily_values

SPARKLINE_DAYS = 14
SPARKLINE_MARKERS = shown_in("herd")

_PORTABLE = {watched.name for watched in WATCHED if watched.is_portable}

# A recording from further in the future has a wrong time, and must not stand for the animal's present.
HORIZON = timedelta(days=1)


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


def read(
    connection: Connection, ids: Sequence[str], markers: Sequence[str], now: datetime
) -> dict[str, Sparklines]:
    recent = (
        select(
            *daily_values.c["day", "series", "analysed", "accepted"],
            daily_values.c.markers["amplitude_unit"].astext.label("unit"),
            *(daily_values.c.markers[name].cast(Double).label(name) for name in markers),
        )
        .where(daily_values.c.animal_id == animals.c.id, daily_values.c.day <= (now + HORIZON).date())
        .order_by(daily_values.c.day.desc(), daily_values.c.place)
        .limit(3 * SPARKLINE_DAYS)  # room for days that have several series
        .lateral()
    )
    query = select(animals.c.id, recent).join_from(animals, recent, true()).where(animals.c.id.in_(ids))

    days: dict[str, list[Row[*tuple[Any, ...]]]] = {}
    query = query.order_by(recent.c.day.desc(), recent.c.accepted.desc(), recent.c.series)
    for row in connection.execute(query).all():
        own = days.setdefault(row.id, [])
        if not own or (own[0].day - row.day).days < SPARKLINE_DAYS:
            own.append(row)
    return {animal_id: _lines(own, markers) for animal_id, own in days.items()}


def _lines(rows: Sequence[Row[*tuple[Any, ...]]], markers: Sequence[str]) -> Sparklines:
    """From one animal's days, the last first."""
    last_day = rows[0].day
    latest = next((row for row in rows if row.accepted), rows[0])

    values: dict[str, list[float | None]] = {}
    for row in reversed(rows):  # so that each day's main series has the last word
        place = -1 - (last_day - row.day).days
        for name, value in zip(markers, row[len(row) - len(markers) :], strict=True):
            if value is not None and (row.series == latest.series or name in _PORTABLE):
                values.setdefault(name, [None] * SPARKLINE_DAYS)[place] = value

    analysed, accepted = sum(row.analysed for row in rows), sum(row.accepted for row in rows)
    return Sparklines(last_day, latest.unit, analysed, accepted, values)
