"""Implants: the schedule that is wanted of each, and what its gateway last saw of it."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, Select, and_, bindparam, func, or_, select, update
from sqlalchemy.dialects.postgresql import insert

from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, NewId, Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import animals, assignments, implants, schedule_changes
from beatfold.wire import ImplantSchedule, Schedule


class NewImplant(Input):
    serial: NewId = Field(examples=["BF-0007"])


class Implant(Stored):
    """The fields from `gateway` on are null until a gateway has reported them."""

    serial: str = Field(examples=["BF-0007"])
    animal: str | None = Field(description="The animal that it is assigned to now.")
    schedule: Schedule | None = Field(description="Null leaves the schedule to its gateway.")
    schedule_applied: bool = Field(description="The implant has read the latest schedule back.")
    extra_per_day: int = Field(description="The most extra recordings that it is asked for in 24 hours.")
    gateway: str | None
    reported_at: datetime | None
    last_contact_at: datetime | None
    battery_percent: int | None = Field(examples=[87])
    rssi_dbm: int | None = Field(examples=[-71])
    missed_recordings: int | None
    pending_recordings: int | None
    problem: str | None
    kind: str | None = Field(description="`beatfold`, `polar-h10` or `movesense`.")
    takes_requests: bool | None = Field(
        description="False if its firmware or gateway cannot record on request."
    )


_ENSURE = insert(implants).values(serial=bindparam("serial")).on_conflict_do_nothing()
_SCHEDULES = select(
    *implants.c["serial", "interval_s", "duration_s"], implants.c.schedule_revision.label("revision")
).where(implants.c.schedule_revision > 0)


def assigned_at(time: ColumnElement[datetime]) -> ColumnElement[bool]:
    """The condition `starts_at <= time < ends_at` on an assignment."""
    ends_at = assignments.c.ends_at
    return and_(assignments.c.starts_at <= time, or_(ends_at.is_(None), time < ends_at))


def create(connection: Connection, new: NewImplant) -> Implant:
    if connection.scalar(_ENSURE.returning(implants.c.serial), {"serial": new.serial}) is None:
        raise ConflictError(f"the implant {new.serial!r} exists already")
    return get(connection, new.serial)


def ensure(connection: Connection, serial: str) -> None:
    connection.execute(_ENSURE, {"serial": serial})


def get(connection: Connection, serial: str, *, within: Collection[str] | None = None) -> Implant:
    row = connection.execute(_select(within).where(implants.c.serial == serial)).first()
    if row is None:
        raise NotFoundError("implant", serial)
    return _build(row)


def page(
    connection: Connection, request: PageRequest, *, within: Collection[str] | None = None
) -> Page[Implant]:
    """With `within`, only the implants that are in an animal of those studies now."""
    return fetch_page(connection, _select(within), [implants.c.serial], request, _build)


def set_schedule(
    connection: Connection, serial: str, schedule: Schedule, *, since: datetime | None = None
) -> Implant:
    """Set the schedule. `since` backdates it, so that imported history expects the right recordings."""
    wanted = {"interval_s": schedule.interval_s, "duration_s": schedule.duration_s}
    change = update(implants).values(**wanted, schedule_revision=implants.c.schedule_revision + 1)
    revision = connection.scalar(
        change.where(implants.c.serial == serial).returning(implants.c.schedule_revision)
    )
    if revision is None:
        raise NotFoundError("implant", serial)

    connection.execute(
        insert(schedule_changes).values(
            **wanted, implant_serial=serial, revision=revision, set_at=since or func.now()
        )
    )
    return get(connection, serial)


def set_budget(connection: Connection, serial: str, extra_per_day: int) -> None:
    connection.execute(
        update(implants).values(extra_per_day=extra_per_day).where(implants.c.serial == serial)
    )


def schedules(connection: Connection, request: PageRequest) -> Page[ImplantSchedule]:
    """Every schedule that was set, for a gateway that does not get its own with its heartbeat."""
    return fetch_page(connection, _SCHEDULES, [implants.c.serial], request, _build_schedule)


def schedules_of(connection: Connection, serials: Collection[str]) -> list[ImplantSchedule]:
    return [
        _build_schedule(row) for row in connection.execute(_SCHEDULES.where(implants.c.serial.in_(serials)))
    ]


def _build_schedule(row: Row[*tuple[Any, ...]]) -> ImplantSchedule:
    return ImplantSchedule.model_validate(row._asdict())


def _select(within: Collection[str] | None) -> Select[*tuple[Any, ...]]:
    now = and_(assignments.c.implant_serial == implants.c.serial, assigned_at(func.now()))
    query = select(implants, assignments.c.animal_id.label("animal")).outerjoin(assignments, now)
    if within is None:
        return query
    return query.join(animals, animals.c.id == assignments.c.animal_id).where(animals.c.study_id.in_(within))


def _build(row: Row[*tuple[Any, ...]]) -> Implant:
    schedule = (
        Schedule(interval_s=row.interval_s, duration_s=row.duration_s) if row.schedule_revision else None
    )
    applied = row.applied_revision == row.schedule_revision
    return Implant.model_validate({**row._mapping, "schedule": schedule, "schedule_applied": applied})
