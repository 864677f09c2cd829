"""An animal's markers over time: daily values with their coverage, and each recording's own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, Table, func, select

from beatfold.analysis.core.markers import Markers
from beatfold.longitudinal.alerts.decompensation.change import Band
from beatfold.longitudinal.calendar import DAY, HOURS_A_DAY, day_of
from beatfold.recording import EARLIEST_TIME, LATEST_TIME
from beatfold.store.db.columns import fetch_columns
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, decode_cursor, encode_cursor
from beatfold.store.db.tables.history import daily_index, daily_values, history
from beatfold.store.views import coverage

_INSTANT = timedelta(microseconds=1)


class SeriesDay(Stored):
    series: str
    accepted: int
    markers: Markers
    baseline: dict[str, Band]


class DailyValues(Stored):
    day: date = Field(description="In the study's time zone.")
    expected: int | None = Field(
        description="Due so far by the assignments and schedules. Null with no implant.", examples=[24]
    )
    received: int = Field(description="Analysed or not.", examples=[23])
    analysed: int = Field(examples=[23])
    accepted: int = Field(description="In all series together.", examples=[21])
    uncertain: int = Field(description="Received with a time that is a best guess.")
    conflicts: int = Field(description="Received with an origin that another recording has too.")
    series: str | None = Field(description="That of `markers` and `baseline`. Null if nothing was measured.")
    markers: Markers = Field(
        description="Medians of the day's main series: over its accepted recordings, and for markers that "
        "need no heart sounds, over all with good beats."
    )
    baseline: dict[str, Band] = Field(description="By marker, for those that the index watches.")
    other_series: list[SeriesDay] = Field(
        description="The day's accepted recordings that are not comparable."
    )
    alert_index: float | None = Field(description="The day's highest. Null until there is a baseline.")
    hourly_index: list[float | None] = Field(description="For each clock hour that has a usable recording.")


@dataclass(frozen=True)
class Points:
    """Columns with one value for each analysed recording, in order of time. They are plain, for speed."""

    recording_ids: Sequence[str]
    times_s: Sequence[float]  # POSIX
    series: Sequence[str]
    amplitude_units: Sequence[str | None]
    reasons: Sequence[str | None]  # None where it is accepted
    time_uncertain: Sequence[bool]
    values: dict[str, Sequence[float | None]]  # by marker


def daily(
    connection: Connection,
    request: PageRequest,
    schedule: coverage.AnimalSchedule,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Page[DailyValues]:
    """The days that overlap the time range. A day with nothing expected or received is left out."""
    first, last = (
        day_of(start or EARLIEST_TIME, schedule.zone),
        day_of((end or LATEST_TIME) - _INSTANT, schedule.zone),
    )
    if request.cursor:
        (shown,) = decode_cursor(request.cursor, date)
        first = max(first, min(shown, last) + DAY)

    covered = coverage.by_day(connection, schedule, first, last, request.limit + 1)
    days = list(covered)[: request.limit]
    if not days:
        return Page(items=[], next=None)

    def of_days(table: Table) -> tuple[ColumnElement[bool], ...]:
        return table.c.animal_id == schedule.animal, table.c.day.between(days[0], days[-1])

    values = defaultdict(list)
    measured = select(daily_values).where(*of_days(daily_values)).order_by(daily_values.c.place)
    for row in connection.execute(measured).all():
        values[row.day].append(row)

    assessed = select(*daily_index.c["day", "bands", "hourly_index"]).where(*of_days(daily_index))
    indexes = {row.day: row for row in connection.execute(assessed).all()}

    items = [_daily_values(day, covered[day], values[day], indexes.get(day)) for day in days]
    return Page(items=items, next=encode_cursor(days[-1]) if len(covered) > len(days) else None)


def points(
    connection: Connection,
    animal_id: str,
    markers: Sequence[str],
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    last: int | None = None,
) -> Points:
    """`markers` are names of numeric ones. With `last`, only so many of the latest recordings."""
    rows = select(
        history.c.recording_id,
        func.date_part("epoch", history.c.recorded_at),
        history.c.series,
        history.c.markers["amplitude_unit"].label(None),
        history.c.reason,
        history.c.time_uncertain,
        *(history.c.markers[name].label(None) for name in markers),
    ).where(
        history.c.animal_id == animal_id,
        history.c.recorded_at >= (start or EARLIEST_TIME),
        history.c.recorded_at < (end or LATEST_TIME),
    )
    newest = rows.order_by(history.c.recorded_at.desc(), history.c.recording_id.desc()).limit(last)

    columns = (column[::-1] for column in fetch_columns(connection, newest))
    ids, times_s, series, units, reasons, uncertain, *values = columns
    return Points(ids, times_s, series, units, reasons, uncertain, dict(zip(markers, values, strict=True)))


def rejections(connection: Connection, animal_id: str, start: datetime, end: datetime) -> dict[str, int]:
    """The number of rejected recordings by reason, the commonest first."""
    counts = select(history.c.reason, func.count()).where(
        history.c.animal_id == animal_id,
        history.c.recorded_at >= start,
        history.c.recorded_at < end,
        history.c.reason.is_not(None),
    )
    return dict(connection.execute(counts.group_by(history.c.reason).order_by(func.count().desc())).all())


def _daily_values(
    day: date,
    covered: coverage.Coverage,
    values: Sequence[Row[*tuple[Any, ...]]],
    index: Row[*tuple[Any, ...]] | None,
) -> DailyValues:
    bands, hourly_index = (index.bands, index.hourly_index) if index else ({}, [None] * HOURS_A_DAY)
    series = [
        SeriesDay(
            series=row.series, accepted=row.accepted, markers=row.markers, baseline=bands.get(row.series, {})
        )
        for row in values
        if row.accepted or "heart_rate_bpm" in row.markers
    ]
    return DailyValues(
        day=day,
        **vars(covered),
        analysed=sum(row.analysed for row in values),
        accepted=sum(row.accepted for row in values),
        series=series[0].series if series else None,
        markers=series[0].markers if series else Markers(),
        baseline=series[0].baseline if series else {},
        other_series=series[1:],
        alert_index=max((value for value in hourly_index if value is not None), default=None),
        hourly_index=hourly_index,
    )
