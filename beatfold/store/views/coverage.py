"""Coverage: the recordings expected from an animal and those received, by day and by hour."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, Date, cast, func, literal, select
from sqlalchemy.dialects.postgresql import ARRAY

from beatfold.longitudinal.calendar import DAY, HOURS_A_DAY, day_of, day_start
from beatfold.longitudinal.coverage import (
    Hour,
    HourState,
    SchedulePeriod,
    expected_recordings,
    missed_times,
    periods_of,
)
from beatfold.recording import EARLIEST_TIME
from beatfold.store.db.columns import fetch_columns
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.tables.core import (
    Timestamp,
    animals,
    assignments,
    recordings,
    schedule_changes,
    studies,
)
from beatfold.store.db.tables.history import history
from beatfold.wire import Schedule

# What is expected of an implant until a schedule is set for it through the API.
_DEFAULT_INTERVAL = timedelta(seconds=Schedule.model_fields["interval_s"].default)


@dataclass(frozen=True)
class AnimalSchedule:
    """An animal's time zone, and the periods in which recordings were expected, up to now."""

    animal: str
    zone: ZoneInfo
    periods: Sequence[SchedulePeriod]
    known_since: datetime  # its first recording or its creation: nothing earlier counts as missing


@dataclass(frozen=True)
class Coverage:
    expected: int | None
    received: int = 0
    uncertain: int = 0
    conflicts: int = 0
    simulated: int = 0


_COUNTS = (
    func.count().filter(recordings.c.requested),
    func.count(),
    func.count().filter(recordings.c.time_uncertain),
    func.count().filter(recordings.c.conflict),
    func.count().filter(recordings.c.simulated),
)
_PRECEDENCE = {state: rank for rank, state in enumerate(HourState)}


def schedule_of(connection: Connection, animal_id: str, now: datetime | None = None) -> AnimalSchedule:
    now = now or datetime.now(UTC)
    first = select(func.min(recordings.c.recorded_at)).where(recordings.c.animal_id == animal_id)
    query = select(studies.c.time_zone, func.least(animals.c.created_at, first.scalar_subquery()))
    found = connection.execute(query.join_from(animals, studies).where(animals.c.id == animal_id)).first()
    if found is None:
        raise NotFoundError("animal", animal_id)

    own = assignments.c.animal_id == animal_id
    serials = select(assignments.c.implant_serial).where(own)
    changed = select(schedule_changes).where(schedule_changes.c.implant_serial.in_(serials))
    changes = connection.execute(
        changed.order_by(schedule_changes.c.set_at, schedule_changes.c.revision)
    ).all()

    periods = []
    for assignment in connection.execute(select(assignments).where(own)):
        schedules = [(EARLIEST_TIME, _DEFAULT_INTERVAL)] + [
            (change.set_at, timedelta(seconds=change.interval_s))
            for change in changes
            if change.implant_serial == assignment.implant_serial
        ]
        periods += periods_of(assignment.starts_at, min(assignment.ends_at or now, now), schedules)

    zone, known_since = found
    return AnimalSchedule(animal_id, ZoneInfo(zone), periods, known_since)


def by_day(
    connection: Connection, schedule: AnimalSchedule, first: date, last: date, limit: int
) -> dict[date, Coverage]:
    """The first `limit` days from `first` to `last` on which a recording was expected or came."""
    within = (
        recordings.c.animal_id == schedule.animal,
        recordings.c.recorded_at >= day_start(first, schedule.zone),
        recordings.c.recorded_at < day_start(last + DAY, schedule.zone),
    )

    # Day boundaries are computed in Python, because Postgres may have other time zone data.
    # A study's day lies within a day of the UTC date, and spans at most three of those.
    utc_date = cast(func.timezone("UTC", recordings.c.recorded_at), Date).label("utc_date")
    dates = connection.scalars(select(utc_date).where(*within).distinct().order_by(utc_date).limit(3 * limit))
    possible = {day + shift * DAY for day in dates for shift in (-1, 0, 1)}
    for period in schedule.periods:
        possible.update(islice(_days_of(period, schedule, first, last), limit))

    days = sorted(day for day in possible if first <= day <= last)
    starts = [day_start(day, schedule.zone) for day in days]
    place = func.width_bucket(recordings.c.recorded_at, literal(starts, ARRAY(Timestamp))).label("place")
    counts = select(place, *_COUNTS)
    received = {row[0] - 1: row[1:] for row in connection.execute(counts.where(*within).group_by(place))}

    found = {}
    for number, (day, start) in enumerate(zip(days, starts, strict=True)):
        end = day_start(day + DAY, schedule.zone)
        expected = expected_recordings(schedule.periods, start, end) if end > schedule.known_since else None
        if expected is not None or number in received:
            found[day] = _coverage(expected, *received.get(number, ()))
    return dict(islice(found.items(), limit))


def total(connection: Connection, schedule: AnimalSchedule, start: datetime, end: datetime) -> Coverage:
    """The sum of what `by_day` gives for the days from `start` up to `end`."""
    counts = select(*_COUNTS).where(
        recordings.c.animal_id == schedule.animal,
        recordings.c.recorded_at >= start,
        recordings.c.recorded_at < end,
    )
    since = _known_from(schedule, start)
    expected = expected_recordings(schedule.periods, since, end) if since < end else None
    return _coverage(expected, *connection.execute(counts).one())


def by_hour(
    connection: Connection, schedule: AnimalSchedule, first: date, last: date
) -> dict[date, list[Hour | None]]:
    """The 24 clock hours of each day from `first` to `last`. None where nothing was due and nothing came."""
    start, end = day_start(first, schedule.zone), day_start(last + DAY, schedule.zone)

    received = select(recordings.c.id, func.date_part("epoch", recordings.c.recorded_at)).where(
        recordings.c.animal_id == schedule.animal, recordings.c.recorded_at.between(start, end)
    )
    ids, times_s = fetch_columns(connection, received.order_by(recordings.c.recorded_at, recordings.c.id))
    times = [datetime.fromtimestamp(time_s, UTC) for time_s in times_s]

    analysed = select(history.c.recording_id, history.c.reason).where(
        history.c.animal_id == schedule.animal, history.c.recorded_at.between(start, end)
    )
    reasons: dict[str, str | None] = dict(zip(*fetch_columns(connection, analysed), strict=True))

    days: dict[date, list[Hour | None]] = {
        first + number * DAY: [None] * HOURS_A_DAY for number in range((last - first).days + 1)
    }

    def show(at: datetime, hour: Hour) -> None:
        local = at.astimezone(schedule.zone)
        if hours := days.get(local.date()):
            shown = hours[local.hour]
            if shown is None or _PRECEDENCE[hour.state] > _PRECEDENCE[shown.state]:
                hours[local.hour] = hour

    for at, recording_id in zip(times, ids, strict=True):
        if recording_id not in reasons:
            show(at, Hour(HourState.WAITING, recording_id))
        elif reason := reasons[recording_id]:
            show(at, Hour(HourState.REJECTED, recording_id, reason))
        else:
            show(at, Hour(HourState.ACCEPTED, recording_id))

    since = _known_from(schedule, start)
    for period in schedule.periods:
        for at in missed_times(period, times, since, end):
            show(at, Hour(HourState.MISSING))
    return days


def _known_from(schedule: AnimalSchedule, start: datetime) -> datetime:
    return max(start, day_start(day_of(schedule.known_since, schedule.zone), schedule.zone))


def _days_of(period: SchedulePeriod, schedule: AnimalSchedule, first: date, last: date) -> Iterator[date]:
    day = max(first, day_of(max(period.start, schedule.known_since), schedule.zone))
    while day <= min(last, day_of(period.end, schedule.zone)):
        yield day
        day += DAY


def _coverage(scheduled: int | None, requested: int = 0, *counts: int) -> Coverage:
    """A requested recording is expected too, or it would make up for a scheduled one that never came."""
    return Coverage(None if scheduled is None else scheduled + requested, *counts)
