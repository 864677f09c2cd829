"""Requests for an extra recording: who may make one, the budget that guards the battery, and their states."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, Row, Select, exists, func, insert, select

from beatfold.store.db import locks
from beatfold.store.db.errors import ConflictError
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import assignments, implants, recordings
from beatfold.store.db.tables.requests import recording_requests as requests
from beatfold.store.registry.implants import assigned_at
from beatfold.wire import RecordingWanted

# A device that is not reached in this time is not asked later, when the answer would be of no use.
LIFETIME = timedelta(minutes=15)

_BUDGET_PERIOD = timedelta(hours=24)
# Rejections cannot use the rest of the budget, which is kept for findings and for people.
_SHARE_FOR_REJECTIONS = 0.75
# Below this charge, the battery is kept for the schedule, findings and people.
_LOW_BATTERY_PERCENT = 15

# A recording's certain time is right within a second, and the clocks of two servers may differ by as much.
_CLOCK_ERROR = timedelta(seconds=2)


class RequestReason(StrEnum):
    REJECTED = "rejected"
    FINDING = "finding"
    PERSON = "person"


class RecordingRequest(Stored):
    id: int
    implant: str = Field(examples=["BF-0007"])
    reason: RequestReason = Field(
        description="After a rejected recording or an urgent finding, or by a person."
    )
    requested_by: str | None = Field(description="Null when the service asked by itself.")
    requested_at: datetime
    lapses_at: datetime = Field(description="Its gateway is told of it until then.")
    state: Literal["waiting", "met", "lapsed"]
    recording_id: UUID | None = Field(description="The first recording that the implant made since.")


class CannotAskError(ConflictError):
    """The implant cannot be asked now."""


_MET_BY = (
    select(recordings.c.id)
    .where(
        recordings.c.implant_serial == requests.c.implant_serial,
        recordings.c.recorded_at.between(requests.c.requested_at - _CLOCK_ERROR, requests.c.lapses_at),
        recordings.c.received_at > requests.c.requested_at,
    )
    .order_by(recordings.c.recorded_at)
    .limit(1)
    .scalar_subquery()
)
_REQUESTS = select(requests, requests.c.implant_serial.label("implant"), _MET_BY.label("recording_id"))


def ask_animal(connection: Connection, animal_id: str, actor: str) -> RecordingRequest:
    """Ask the implant that the animal has now. Of several, the one that was assigned last."""
    serial = connection.scalar(
        select(assignments.c.implant_serial)
        .where(assignments.c.animal_id == animal_id, assigned_at(func.now()))
        .order_by(assignments.c.starts_at.desc())
        .limit(1)
    )
    if serial is None:
        raise CannotAskError(f"{animal_id} has no implant now, so there is nothing to ask")
    return ask(connection, serial, RequestReason.PERSON, datetime.now(UTC), actor=actor)


def ask(
    connection: Connection,
    serial: str,
    reason: RequestReason,
    now: datetime,
    *,
    delay: timedelta = timedelta(0),
    actor: str | None = None,
) -> RecordingRequest:
    """Make a request, or give the one that already waits and is due as soon. Raises `CannotAskError`."""
    locks.hold(connection, "requests", serial)
    implant = connection.execute(select(implants).where(implants.c.serial == serial)).one()
    if implant.takes_requests is False:
        raise CannotAskError(f"{serial} cannot record on request: its firmware or its gateway is too old")

    recent = connection.execute(_since(now - _BUDGET_PERIOD, [serial])).all()
    for row in recent:
        if _state(row, now) == "waiting" and row.due_at <= now + delay:
            return _build(row, now)

    if len(recent) >= implant.extra_per_day:
        raise CannotAskError(
            f"{serial} has used its {implant.extra_per_day} extra recordings of the last 24 hours; "
            "its schedule sets that budget"
        )
    if reason is RequestReason.REJECTED:
        is_low = implant.battery_percent is not None and implant.battery_percent < _LOW_BATTERY_PERCENT
        if is_low or len(recent) + 1 > _SHARE_FOR_REJECTIONS * implant.extra_per_day:
            raise CannotAskError(f"what is left of {serial}'s budget or battery is kept for urgent requests")

    values = {"implant_serial": serial, "reason": reason, "requested_by": actor, "requested_at": now}
    values |= {"due_at": now + delay, "lapses_at": now + delay + LIFETIME}
    request_id = connection.scalar(insert(requests).values(values).returning(requests.c.id))
    return _build(connection.execute(_REQUESTS.where(requests.c.id == request_id)).one(), now)


def wanted(connection: Connection, serials: Collection[str], now: datetime) -> list[RecordingWanted]:
    """What a gateway with these implants is to do: of each, the first request that is due and waits."""
    query = _since(now - _BUDGET_PERIOD, serials).where(requests.c.due_at <= now, now < requests.c.lapses_at)
    found: dict[str, RecordingWanted] = {}
    for row in connection.execute(query.order_by(requests.c.due_at)):
        if _state(row, now) == "waiting":
            lapses_in_s = (row.lapses_at - now).total_seconds()
            found.setdefault(
                row.implant, RecordingWanted(id=row.id, serial=row.implant, lapses_in_s=lapses_in_s)
            )
    return list(found.values())


def page(connection: Connection, request: PageRequest, animal_id: str) -> Page[RecordingRequest]:
    now = datetime.now(UTC)
    return fetch_page(
        connection, _of_animal(animal_id), [requests.c.id], request, lambda row: _build(row, now)
    )


def latest(connection: Connection, animal_id: str, within: timedelta) -> RecordingRequest | None:
    now = datetime.now(UTC)
    serials = select(assignments.c.implant_serial).where(assignments.c.animal_id == animal_id)
    query = _of_animal(animal_id).where(
        requests.c.implant_serial.in_(serials), requests.c.requested_at > now - within
    )
    row = connection.execute(query.order_by(requests.c.requested_at.desc()).limit(1)).first()
    return _build(row, now) if row else None


def _since(start: datetime, serials: Collection[str]) -> Select[*tuple[Any, ...]]:
    return _REQUESTS.where(requests.c.implant_serial.in_(serials), requests.c.requested_at > start)


def _of_animal(animal_id: str) -> Select[*tuple[Any, ...]]:
    return _REQUESTS.where(
        exists().where(
            assignments.c.animal_id == animal_id,
            assignments.c.implant_serial == requests.c.implant_serial,
            assigned_at(requests.c.requested_at),
        )
    )


def _state(row: Row[*tuple[Any, ...]], now: datetime) -> str:
    return "met" if row.recording_id else "waiting" if now < row.lapses_at else "lapsed"


def _build(row: Row[*tuple[Any, ...]], now: datetime) -> RecordingRequest:
    return RecordingRequest.model_validate({**row._mapping, "state": _state(row, now)})
