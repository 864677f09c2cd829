"""An animal's daily values for a figure: a few markers of many days, read as columns for speed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, select

from beatfold.longitudinal.alerts.decompensation.change import Band, DayLevel
from beatfold.store.db.columns import fetch_columns
from beatfold.store.db.tables.history import daily_index, daily_values


@dataclass(frozen=True)
class DailyTrends:
    """All in order of time. A marker or series with no daily value is left out of `levels`."""

    levels: dict[str, dict[str, list[DayLevel]]]  # by marker and series
    hourly_index: dict[date, list[float | None]]
    series: list[str]  # of the accepted recordings, the latest first
    amplitude_units: dict[str, str | None]  # by series
    analysed: int
    accepted: int


def read(
    connection: Connection, animal_id: str, markers: Sequence[str], first: date, last: date
) -> DailyTrends:
    assessed = select(*daily_index.c["day", "bands", "hourly_index"]).where(
        daily_index.c.animal_id == animal_id, daily_index.c.day.between(first, last)
    )
    assessed_days, bands, hourly_index = fetch_columns(connection, assessed.order_by(daily_index.c.day))
    bands_of = dict(zip(assessed_days, bands, strict=True))

    measured = select(
        *daily_values.c["day", "series", "analysed", "accepted"],
        daily_values.c.markers["amplitude_unit"].label(None),
        *(daily_values.c.markers[name].label(None) for name in markers),
    ).where(daily_values.c.animal_id == animal_id, daily_values.c.day.between(first, last))
    days, series, analysed, accepted, units, *columns = fetch_columns(
        connection, measured.order_by(daily_values.c.day)
    )

    levels: dict[str, dict[str, list[DayLevel]]] = defaultdict(lambda: defaultdict(list))
    for day, name, *medians in zip(days, series, *columns, strict=True):
        own_bands = bands_of.get(day, {}).get(name, {})
        for marker, median in zip(markers, medians, strict=True):
            if median is not None:
                band = Band(**own_bands[marker]) if marker in own_bands else None
                levels[marker][name].append(DayLevel(date.fromisoformat(day), median, band))

    return DailyTrends(
        levels=dict(levels),
        hourly_index=dict(zip(map(date.fromisoformat, assessed_days), hourly_index, strict=True)),
        series=list(
            dict.fromkeys(name for name, count in zip(series[::-1], accepted[::-1], strict=True) if count)
        ),
        amplitude_units={name: unit for name, unit in zip(series, units, strict=True) if unit},
        analysed=sum(analysed),
        accepted=sum(accepted),
    )
