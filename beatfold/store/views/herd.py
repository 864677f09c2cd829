"""Every animal at a glance, those that need attention first.

No news is not good news: an animal is steady, or learning, only while a fresh recording shows its heart.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, Row, and_, bindparam, case, func, or_, select, true

from beatfold.longitudinal.alerts.kinds import AlertKind, Severity, kinds_of
from beatfold.longitudinal.rows import DISTRUSTED_STAGES
from beatfold.store.alerts import records
from beatfold.store.alerts.equipment import CLOCK_TOLERANCE
from beatfold.store.alerts.records import Alert
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, decode_cursor, encode_cursor
from beatfold.store.db.tables.alerts import alerts
from beatfold.store.db.tables.core import Timestamp, animals, assignments, implants, recordings, studies
from beatfold.store.db.tables.history import daily_index, daily_status, history
from beatfold.store.metrics.gauges import IMPLANT_SILENT_AFTER_INTERVALS
from beatfold.store.registry.implants import assigned_at
from beatfold.store.views import sparklines
from beatfold.store.views.sparklines import HORIZON, SPARKLINE_MARKERS, Sparklines

# An animal with files alone has no schedule. Its recordings stay fresh as long as an hourly implant's.
_USUAL_INTERVAL_S = 3600


class HerdState(StrEnum):
    """In the order of the list."""

    ALERT = "alert"  # an alert about the animal, and not its equipment, waits for a person
    ACKNOWLEDGED = "acknowledged"  # in alert, and someone has seen each
    UNCONFIRMED = "unconfirmed"  # a recording hints at an urgent alert, and the next will decide
    SILENT = "silent"  # its implant's recordings are overdue
    NO_SIGNAL = "no_signal"  # recordings come, and do not show its heart
    STALE = "stale"  # no fresh recording shows its heart, for any other reason
    LEARNING = "learning"  # too few usable recordings for an index
    STEADY = "steady"
    EMPTY = "empty"  # no recording yet


class HerdMember(Stored):
    """With two implants, the battery and the last contact are those of the worse off."""

    animal: str = Field(examples=["Pig 7"])
    study: str = Field(examples=["hf-2026"])
    group: str | None
    simulated: bool = Field(description="The animal is a simulated one, or its last recording is.")
    state: HerdState = Field(
        description="`steady` and `learning` need a fresh recording that shows the heart."
    )
    urgent: bool = Field(
        description="It has an urgent alert that is open or unacknowledged, and not historical."
    )
    alerts: list[Alert] = Field(description="Those that are open, and urgent ones that ended unacknowledged.")
    index: float | None = Field(description="The decompensation index, as of `last_usable_at`.")
    last_recorded_at: datetime | None
    last_usable_at: datetime | None = Field(description="Of its latest recording with a trusted heart rate.")
    fresh: bool = Field(description="`last_usable_at` is within three of its intervals.")
    implant: str | None = Field(examples=["BF-0007"])
    battery_percent: int | None
    last_contact_at: datetime | None


@dataclass(frozen=True)
class Herd:
    members: list[HerdMember]
    sparklines: dict[str, Sparklines]  # by animal
    counts: Counter[HerdState]  # of all that match, on every page


class _Standing(NamedTuple):
    animal: str
    state: HerdState
    urgent: bool
    level: float | None  # the index
    last_usable_at: datetime | None
    fresh: bool


_NOW = bindparam("now", type_=Timestamp)
_LATEST = bindparam("latest", type_=Timestamp)  # the latest time that can be the present
_HORIZON = bindparam("horizon", type_=Timestamp)
# Asked column by column, since Postgres would take a test of their `least` to leave almost no animals.
_IS_MONITORED = and_(animals.c.left_at.is_(None), studies.c.closed_at.is_(None))
_IS_WORN = and_(assignments.c.implant_serial == implants.c.serial, assigned_at(_NOW))

_SCHEDULES = (
    select(
        assignments.c.animal_id,
        func.min(implants.c.interval_s).label("interval_s"),
        func.min(assignments.c.starts_at).label("since"),
    )
    .where(_IS_WORN)
    .group_by(assignments.c.animal_id)
    .subquery()
)
_IS_OF_ANIMAL = alerts.c.kind.in_(kinds_of(Severity.URGENT, Severity.WARNING))
_ALERTS = (
    select(
        alerts.c.animal_id,
        func.bool_or(alerts.c.acknowledged_at.is_(None)).filter(_IS_OF_ANIMAL).label("is_unseen"),
        func.bool_or(alerts.c.kind.in_(kinds_of(Severity.URGENT)) & ~alerts.c.historical).label("urgent"),
        func.bool_or(alerts.c.kind == AlertKind.NO_SIGNAL.value).label("has_no_signal"),
    )
    .where(records.IS_CURRENT)
    .group_by(alerts.c.animal_id)
    .subquery()
)
_STATUS = (
    select(*daily_status.c["last_usable_at", "in_doubt"])
    .where(daily_status.c.animal_id == animals.c.id, daily_status.c.day <= bindparam("today"))
    .order_by(daily_status.c.day.desc())
    .limit(1)
    .lateral()
)
_INDEX = (
    select(daily_index.c.last_index)
    .where(daily_index.c.animal_id == animals.c.id, daily_index.c.day <= bindparam("tomorrow"))
    .where(func.cardinality(daily_index.c.series) > 0)
    .order_by(daily_index.c.day.desc())
    .limit(1)
    .lateral()
)
_LAST_RECORDING = (
    select(*recordings.c["recorded_at", "simulated"])
    .where(recordings.c.animal_id == animals.c.id, recordings.c.recorded_at <= _HORIZON)
    .order_by(recordings.c.recorded_at.desc())
    .limit(1)
)

_INTERVAL_S = func.coalesce(_SCHEDULES.c.interval_s, _USUAL_INTERVAL_S)
_FRESH_SINCE = _NOW - func.make_interval(0, 0, 0, 0, 0, 0, IMPLANT_SILENT_AFTER_INTERVALS * _INTERVAL_S)

# Where the status cannot say: it is not rebuilt yet after an upgrade, or its last recording is misdated.
_FRESH_IN_HISTORY = (
    select(func.max(history.c.recorded_at))
    .where(history.c.animal_id == animals.c.id, history.c.recorded_at.between(_FRESH_SINCE, _LATEST))
    .where(or_(history.c.stage.is_(None), history.c.stage.not_in(DISTRUSTED_STAGES)))
    .where(history.c.markers.has_key("heart_rate_bpm"))
    .correlate_except(history)
    .scalar_subquery()
)
_USABLE_AT = case((_STATUS.c.last_usable_at <= _LATEST, _STATUS.c.last_usable_at), else_=_FRESH_IN_HISTORY)
_IS_FRESH = func.coalesce(_USABLE_AT >= _FRESH_SINCE, False)

# Postgres reads an animal's recordings only where a case gets as far as to ask.
_RECORDED_AT = _LAST_RECORDING.with_only_columns(recordings.c.recorded_at).scalar_subquery()
_IS_OVERDUE = and_(_SCHEDULES.c.since < _FRESH_SINCE, func.coalesce(_RECORDED_AT < _FRESH_SINCE, True))
_STATE = case(
    (_ALERTS.c.is_unseen, HerdState.ALERT.value),
    (_ALERTS.c.is_unseen.is_not(None), HerdState.ACKNOWLEDGED.value),
    (and_(~_IS_FRESH, _IS_OVERDUE), HerdState.SILENT.value),
    (_STATUS.c.in_doubt, HerdState.UNCONFIRMED.value),
    (_ALERTS.c.has_no_signal, HerdState.NO_SIGNAL.value),
    (and_(_IS_FRESH, _INDEX.c.last_index.is_(None)), HerdState.LEARNING.value),
    (_IS_FRESH, HerdState.STEADY.value),
    (_RECORDED_AT.is_(None), HerdState.EMPTY.value),
    else_=HerdState.STALE.value,
)
_STANDINGS = (
    select(
        animals.c.id,
        _STATE,
        func.coalesce(_ALERTS.c.urgent, False),
        _INDEX.c.last_index,
        _USABLE_AT,
        _IS_FRESH,
    )
    .join_from(animals, studies)
    .outerjoin(_SCHEDULES, _SCHEDULES.c.animal_id == animals.c.id)
    .outerjoin(_ALERTS, _ALERTS.c.animal_id == animals.c.id)
    .outerjoin(_STATUS, true())
    .outerjoin(_INDEX, true())
    .order_by(animals.c.id)
)

_LAST = _LAST_RECORDING.lateral()
_WORN = (
    select(
        func.aggregate_strings(implants.c.serial, ", ").label("implant"),
        func.min(implants.c.battery_percent).label("battery_percent"),
        func.min(implants.c.last_contact_at).label("last_contact_at"),
    )
    .where(_IS_WORN, assignments.c.animal_id == animals.c.id)
    .lateral()
)
_DETAILS = (
    select(
        animals.c.id.label("animal"),
        animals.c.study_id.label("study"),
        animals.c.group_name.label("group"),
        (animals.c.simulated | func.coalesce(_LAST.c.simulated, False)).label("simulated"),
        _LAST.c.recorded_at.label("last_recorded_at"),
        _WORN,
    )
    .outerjoin_from(animals, _LAST, true())
    .join(_WORN, true())
    .where(animals.c.id == func.any(bindparam("ids")))
)

_RANKS = {state: rank for rank, state in enumerate(HerdState)}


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
    """Urgent alerts first, then by state, the highest index first among those in alert, and by name.

    An animal that has left its study is given only when it is named.
    """
    times = _times(now or datetime.now(UTC))
    standings = _standings(connection, times, within, study, animal, search)
    shown = sorted(standings, key=_rank)[offset : offset + limit]

    lines = (
        sparklines.read(connection, [each.animal for each in shown], markers, times["now"]) if markers else {}
    )
    return Herd(_members(connection, times, shown), lines, Counter(each.state for each in standings))


def page(
    connection: Connection,
    request: PageRequest,
    *,
    within: Collection[str] | None = None,
    study: str | None = None,
    state: HerdState | None = None,
) -> Page[HerdMember]:
    """By name, so that no animal is missed when its state changes between two pages."""
    times = _times(datetime.now(UTC))
    after = decode_cursor(request.cursor, str)[0] if request.cursor else None
    standings = [
        each
        for each in _standings(connection, times, within, study, after=after)
        if state in (None, each.state)
    ]
    shown = standings[: request.limit]
    following = encode_cursor(shown[-1].animal) if len(standings) > len(shown) else None
    return Page(items=_members(connection, times, shown), next=following)


def _times(now: datetime) -> dict[str, Any]:
    latest = (now + CLOCK_TOLERANCE).astimezone(UTC)
    days = {"today": latest.date(), "tomorrow": latest.date() + timedelta(days=1)}
    return {"now": now, "latest": latest, "horizon": now + HORIZON, **days}


def _standings(
    connection: Connection,
    times: dict[str, Any],
    within: Collection[str] | None,
    study: str | None,
    animal: str | None = None,
    search: str | None = None,
    after: object = None,
) -> list[_Standing]:
    query = _STANDINGS.where(_IS_MONITORED if animal is None else animals.c.id == animal)
    if within is not None:
        query = query.where(animals.c.study_id.in_(within))
    if study is not None:
        query = query.where(animals.c.study_id == study)
    if search:
        query = query.where(animals.c.id.icontains(search, autoescape=True))
    if after is not None:
        query = query.where(animals.c.id > after)

    rows = connection.execute(query, times).all()
    return [_Standing._make((name, HerdState(state), *rest)) for name, state, *rest in rows]


def _rank(standing: _Standing) -> tuple[bool, int, float]:
    is_in_alert = standing.state in (HerdState.ALERT, HerdState.ACKNOWLEDGED)
    return not standing.urgent, _RANKS[standing.state], -(standing.level or 0) if is_in_alert else 0


def _members(connection: Connection, times: dict[str, Any], shown: Sequence[_Standing]) -> list[HerdMember]:
    ids = [each.animal for each in shown]
    details: dict[str, Row[*tuple[Any, ...]]] = {
        row.animal: row for row in connection.execute(_DETAILS, times | {"ids": ids}).all()
    }
    alerts_of = defaultdict(list)
    for alert in records.current(connection, ids):
        alerts_of[alert.animal].append(alert)

    return [
        HerdMember.model_validate(
            details[each.animal]._asdict()
            | each._asdict()
            | {"index": each.level, "alerts": alerts_of[each.animal]}
        )
        for each in shown
        if each.animal in details
    ]
