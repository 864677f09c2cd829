"""Every animal at a glance, those that need attention first."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, Double, Row, Select, case, func, literal, select, true

from beatfold.analysis.core.markers import shown_in
from beatfold.longitudinal.alerts.decompensation.change import WINDOW_DAYS
from beatfold.store.alerts import records
from beatfold.store.alerts.records import Alert, AlertState
from beatfold.store.db.paging import PageRequest
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import Timestamp, animals, assignments, recordings
from beatfold.store.db.tables.history import alerts, daily_index, daily_values
from beatfold.store.metrics.gauges import IMPLANT_SILENT_AFTER_INTERVALS
from beatfold.store.registry import implants

SPARKLINE_DAYS = 14
SPARKLINE_MARKERS = shown_in("herd")

# A recording from further in the future has a wrong time, and must not stand for the animal's present.
HORIZON = timedelta(days=1)


class State(StrEnum):
    """In the order of the list."""

    ALERT = "alert"
    ACKNOWLEDGED = "acknowledged"  # in alert, and someone has seen it
    SILENT = "silent"  # its implant's recordings are overdue
    LEARNING = "learning"  # too few usable recordings for an index
    STEADY = "steady"
    EMPTY = "empty"  # no recording yet


@dataclass(frozen=True)
class Sparklines:
    """Daily medians up to the animal's last day. Days of any series but its latest are None."""

    last_day: date
    amplitude_unit: str | None
    analysed: int
    accepted: int
    values: dict[str, list[float | None]]  # only markers with a value


@dataclass(frozen=True)
class Member:
    """With two implants, the battery and the last contact are those of the worse off."""

    id: str
    study: str
    group: str | None
    simulated: bool  # the animal, or its last recording
    state: State
    index: float | None
    last_recorded_at: datetime | None
    implant: str | None
    battery_percent: int | None
    last_contact_at: datetime | None
    alert: Alert | None
    sparklines: Sparklines | None


@dataclass(frozen=True)
class Herd:
    members: list[Member]
    counts: Counter[State]  # of all that match, on every page


def overview(
    connection: Connection,
    *,
    within: Collection[str] | None = None,
    study: str | None = None,
    animal: str | None = None,
    search: str | None = None,
    offset: int = 0,
    limit: int = 50,
    markers: Sequence[str] = SPARKLINE_MARKERS,
    now: datetime | None = None,
) -> Herd:
    """By state, then the highest index first among those in alert, then by name."""
    now = now or datetime.now(UTC)
    query = _standings(now)
    if within is not None:
        query = query.where(animals.c.study_id.in_(within))
    if study is not None:
        query = query.where(animals.c.study_id == study)
    if animal is not None:
        query = query.where(animals.c.id == animal)
    if search:
        query = query.where(animals.c.id.icontains(search, autoescape=True))

    ranks = {state.value: rank for rank, state in enumerate(State)}
    rows = connection.execute(query.order_by(animals.c.id)).all()
    rows = sorted(rows, key=lambda row: (ranks[row.state], -(row.level or 0) if row.in_alert else 0))

    shown = rows[offset : offset + limit]
    ids = [row.id for row in shown]
    lines = _sparklines(connection, ids, markers, now)
    open_alerts = records.page(connection, PageRequest(limit), animal_ids=ids, state=AlertState.OPEN).items
    alert_of = {alert.animal: alert for alert in open_alerts}

    members = [
        Member(
            id=row.id,
            study=row.study_id,
            group=row.group_name,
            simulated=row.simulated or bool(row.last_is_simulated),
            state=State(row.state),
            index=row.level,
            last_recorded_at=row.last_recorded_at,
            implant=row.serials,
            battery_percent=row.battery_percent,
            last_contact_at=row.last_contact_at,
            alert=alert_of.get(row.id),
            sparklines=lines.get(row.id),
        )
        for row in shown
    ]
    return Herd(members, Counter(State(row.state) for row in rows))


def _standings(now: datetime) -> Select[*tuple[Any, ...]]:
    present = literal(now, Timestamp)
    worn = (
        select(
            assignments.c.animal_id,
            func.aggregate_strings(core.implants.c.serial, ", ").label("serials"),
            func.min(core.implants.c.battery_percent).label("battery_percent"),
            func.min(core.implants.c.last_contact_at).label("last_contact_at"),
            func.min(core.implants.c.interval_s).label("interval_s"),
            func.min(assignments.c.starts_at).label("since"),
        )
        .join_from(assignments, core.implants)
        .where(implants.assigned_at(present))
        .group_by(assignments.c.animal_id)
        .subquery()
    )
    alert = select(alerts.c.animal_id, alerts.c.acknowledged_at).where(alerts.c.ended_at.is_(None)).subquery()
    latest = (
        select(recordings.c.recorded_at, recordings.c.simulated)
        .where(recordings.c.animal_id == animals.c.id, recordings.c.recorded_at <= now + HORIZON)
        .order_by(recordings.c.recorded_at.desc())
        .limit(1)
        .lateral()
    )
    first_day = func.date(latest.c.recorded_at - timedelta(days=WINDOW_DAYS))
    recent = daily_index.c.day.between(first_day, (now + HORIZON).date())
    level = (
        select(daily_index.c.last_index)
        .where(daily_index.c.animal_id == animals.c.id, recent, daily_index.c.last_index.is_not(None))
        .order_by(daily_index.c.day.desc())
        .limit(1)
        .lateral()
    )

    quiet_s = func.date_part("epoch", present - func.greatest(latest.c.recorded_at, worn.c.since))
    patience_s = IMPLANT_SILENT_AFTER_INTERVALS * worn.c.interval_s
    state = case(
        (alert.c.acknowledged_at.is_not(None), State.ACKNOWLEDGED.value),
        (alert.c.animal_id.is_not(None), State.ALERT.value),
        (worn.c.since.is_not(None) & (quiet_s > patience_s), State.SILENT.value),
        (latest.c.recorded_at.is_(None), State.EMPTY.value),
        (level.c.last_index.is_(None), State.LEARNING.value),
        else_=State.STEADY.value,
    )
    return (
        select(
            *animals.c["id", "study_id", "group_name", "simulated"],
            *worn.c["serials", "battery_percent", "last_contact_at"],
            state.label("state"),
            alert.c.animal_id.is_not(None).label("in_alert"),
            level.c.last_index.label("level"),
            latest.c.recorded_at.label("last_recorded_at"),
            latest.c.simulated.label("last_is_simulated"),
        )
        .outerjoin_from(animals, worn, worn.c.animal_id == animals.c.id)
        .outerjoin(alert, alert.c.animal_id == animals.c.id)
        .outerjoin(latest, true())
        .outerjoin(level, true())
    )


def _sparklines(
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
    for row in (row for row in rows if row.series == latest.series):
        place = -1 - (last_day - row.day).days
        for name, value in zip(markers, row[len(row) - len(markers) :], strict=True):
            if value is not None:
                values.setdefault(name, [None] * SPARKLINE_DAYS)[place] = value

    analysed, accepted = sum(row.analysed for row in rows), sum(row.accepted for row in rows)
    return Sparklines(last_day, latest.unit, analysed, accepted, values)
