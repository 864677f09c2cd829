"""Which animal carried an implant when. Each change moves the implant's recordings to match."""

from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import Connection, and_, case, delete, func, insert, or_, select

from beatfold.errors import BeatfoldError
from beatfold.recording import EARLIEST_TIME
from beatfold.store.db import locks
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, Name, NewId, Stored, Time
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import assignments, recordings
from beatfold.store.recordings import placement
from beatfold.store.recordings.placement import Regrouping
from beatfold.store.registry import animals, implants

End = Annotated[Time | None, Field(description="The first instant that is outside it. Null while it lasts.")]


class NewAssignment(Input):
    implant: NewId = Field(description="A serial that is new is registered.", examples=["BF-0007"])
    animal: Name = Field(examples=["Pig 7"])
    starts_at: Time = Field(examples=["2026-03-02T09:30:00+01:00"])
    ends_at: End = None


class AssignmentChange(Input):
    """A field that is left out keeps its value."""

    animal: Name = Field(default_factory=str)
    starts_at: Time = Field(default_factory=lambda: EARLIEST_TIME)
    ends_at: End = None


class Assignment(Stored):
    id: int
    implant: str = Field(examples=["BF-0007"])
    animal: str = Field(examples=["Pig 7"])
    starts_at: datetime
    ends_at: datetime | None


_ASSIGNMENTS = select(
    assignments, assignments.c.implant_serial.label("implant"), assignments.c.animal_id.label("animal")
)
_PLANNED_END = case((assignments.c.cut_short, assignments.c.planned_end), else_=assignments.c.ends_at)

# In a query of `recordings`: the animal that carried the recording's implant at its time.
ASSIGNED_ANIMAL = (
    select(assignments.c.animal_id)
    .where(
        assignments.c.implant_serial == recordings.c.implant_serial,
        implants.assigned_at(recordings.c.recorded_at),
    )
    .correlate(recordings)
    .scalar_subquery()
)


def create(connection: Connection, new: NewAssignment) -> Assignment:
    animals.require_open(connection, new.animal)
    locks.hold(connection, "implant", new.implant)
    values = _checked_columns(connection, new, replaces=None)
    implants.ensure(connection, new.implant)

    statement = insert(assignments).values(implant_serial=new.implant, **values)
    assignment_id = connection.execute(statement.returning(assignments.c.id)).scalar_one()
    _move_recordings(connection, new.implant)
    return get(connection, assignment_id)


def get(connection: Connection, assignment_id: int) -> Assignment:
    row = connection.execute(_ASSIGNMENTS.where(assignments.c.id == assignment_id)).first()
    if row is None:
        raise NotFoundError("assignment", assignment_id)
    return Assignment.model_validate(row)


def update(connection: Connection, assignment_id: int, change: AssignmentChange) -> Assignment:
    animals.require_open(connection, change.animal or None)
    before = _get_locked(connection, assignment_id)
    planned_end = connection.scalar(select(_PLANNED_END).where(assignments.c.id == assignment_id))
    after = before.model_copy(update={"ends_at": planned_end} | change.given())

    values = _checked_columns(connection, after, replaces=assignment_id)
    connection.execute(assignments.update().where(assignments.c.id == assignment_id).values(values))
    _move_recordings(connection, after.implant)
    return get(connection, assignment_id)


def remove(connection: Connection, assignment_id: int) -> Assignment:
    """Delete the assignment. Its recordings are kept, with no animal until another one covers them."""
    removed = _get_locked(connection, assignment_id)
    connection.execute(delete(assignments).where(assignments.c.id == assignment_id))
    _move_recordings(connection, removed.implant)
    return removed


def lock_implants(connection: Connection, animal_ids: Collection[str]) -> None:
    """Make these animals' implants' uploads, and changes to their assignments, wait until the commit."""
    serials = select(assignments.c.implant_serial).where(assignments.c.animal_id.in_(animal_ids)).distinct()
    for serial in sorted(connection.scalars(serials)):
        locks.hold(connection, "implant", serial)


def follow_endings(connection: Connection, animal_ids: Collection[str], regrouping: Regrouping) -> None:
    """End these animals' assignments where their monitoring ends, or extend them again if it goes on.

    An assignment is extended only as far as the implant's next one. Call `lock_implants` first.
    """
    later = assignments.alias("later")
    next_start = select(func.min(later.c.starts_at)).where(
        later.c.implant_serial == assignments.c.implant_serial, later.c.starts_at > assignments.c.starts_at
    )
    query = _ASSIGNMENTS.add_columns(
        func.least(_PLANNED_END, next_start.scalar_subquery()).label("latest_end"),
        animals.MONITORED_UNTIL.label("until"),
    )
    query = query.select_from(assignments.join(core.animals).join(core.studies))

    for row in connection.execute(query.where(assignments.c.animal_id.in_(animal_ids))).all():
        values = _end_columns(Assignment.model_validate(row), row.latest_end, row.until)
        connection.execute(assignments.update().where(assignments.c.id == row.id).values(values))
        if values["ends_at"] != row.ends_at:
            place_recordings(row.implant, regrouping)


def place_recordings(serial: str, regrouping: Regrouping) -> None:
    """Give each of the implant's recordings to the animal that carried it then, unless a person moved it."""
    misplaced = and_(
        recordings.c.implant_serial == serial,
        ~recordings.c.moved,
        placement.OWNER.is_distinct_from(ASSIGNED_ANIMAL),
    )
    regrouping.place(misplaced, ASSIGNED_ANIMAL)


def page(
    connection: Connection,
    request: PageRequest,
    *,
    within: Collection[str] | None = None,
    implant: str | None = None,
    animal: str | None = None,
) -> Page[Assignment]:
    query = _ASSIGNMENTS
    if within is not None:
        query = query.join(core.animals).where(core.animals.c.study_id.in_(within))
    if implant is not None:
        query = query.where(assignments.c.implant_serial == implant)
    if animal is not None:
        query = query.where(assignments.c.animal_id == animal)
    return fetch_page(connection, query, [assignments.c.id], request, Assignment.model_validate)


def _get_locked(connection: Connection, assignment_id: int) -> Assignment:
    assignment = get(connection, assignment_id)
    animals.require_open(connection, assignment.animal)
    locks.hold(connection, "implant", assignment.implant)
    return get(connection, assignment_id)


def _checked_columns(
    connection: Connection, span: NewAssignment | Assignment, *, replaces: int | None
) -> dict[str, Any]:
    if span.ends_at and span.ends_at <= span.starts_at:
        raise BeatfoldError("an assignment must end after it starts")
    end = _end_columns(span, span.ends_at, animals.monitored_until(connection, span.animal))

    overlapping = _ASSIGNMENTS.where(
        assignments.c.implant_serial == span.implant,
        assignments.c.id.is_distinct_from(replaces),
        or_(assignments.c.ends_at.is_(None), assignments.c.ends_at > span.starts_at),
    )
    if end["ends_at"]:
        overlapping = overlapping.where(assignments.c.starts_at < end["ends_at"])

    if other := connection.execute(overlapping).first():
        since = other.starts_at.isoformat()
        until = f"until {other.ends_at.isoformat()}" if other.ends_at else "with no end"
        raise ConflictError(
            f"the implant {span.implant!r} is in {other.animal!r} from {since} {until}; "
            f"change assignment {other.id} first"
        )
    return {"animal_id": span.animal, "starts_at": span.starts_at, **end}


def _end_columns(
    span: NewAssignment | Assignment, planned_end: datetime | None, monitored_until: datetime | None
) -> dict[str, Any]:
    if monitored_until is None or (planned_end and planned_end <= monitored_until):
        return {"ends_at": planned_end, "cut_short": False, "planned_end": None}

    if monitored_until <= span.starts_at:
        raise ConflictError(
            f"the implant {span.implant!r} would start in {span.animal!r} at {span.starts_at.isoformat()}, "
            f"after the animal's monitoring ends at {monitored_until.isoformat()}"
        )
    return {"ends_at": monitored_until, "cut_short": True, "planned_end": planned_end}


def _move_recordings(connection: Connection, serial: str) -> None:
    regrouping = Regrouping(connection)
    place_recordings(serial, regrouping)
    regrouping.finish()
