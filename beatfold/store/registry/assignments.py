"""Which animal carried an implant when. Each change moves the implant's recordings to match."""

from collections.abc import Collection
from datetime import datetime
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection, delete, insert, or_, select

from beatfold.errors import BeatfoldError
from beatfold.recording import EARLIEST_TIME
from beatfold.store.db import locks
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, Name, NewId, Stored, Time
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import assignments, recordings
from beatfold.store.history import changes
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


def create(connection: Connection, new: NewAssignment) -> Assignment:
    locks.hold(connection, "implant", new.implant)
    _check(connection, new, replaces=None)
    implants.ensure(connection, new.implant)

    statement = insert(assignments).values(
        implant_serial=new.implant, animal_id=new.animal, starts_at=new.starts_at, ends_at=new.ends_at
    )
    assignment_id = connection.execute(statement.returning(assignments.c.id)).scalar_one()
    _reassign_recordings(connection, new.implant)
    return get(connection, assignment_id)


def get(connection: Connection, assignment_id: int) -> Assignment:
    row = connection.execute(_ASSIGNMENTS.where(assignments.c.id == assignment_id)).first()
    if row is None:
        raise NotFoundError("assignment", assignment_id)
    return Assignment.model_validate(row)


def update(connection: Connection, assignment_id: int, change: AssignmentChange) -> Assignment:
    after = _get_locked(connection, assignment_id).model_copy(update=change.given())
    _check(connection, after, replaces=assignment_id)

    statement = assignments.update().where(assignments.c.id == assignment_id)
    connection.execute(
        statement.values(animal_id=after.animal, starts_at=after.starts_at, ends_at=after.ends_at)
    )
    _reassign_recordings(connection, after.implant)
    return after


def remove(connection: Connection, assignment_id: int) -> Assignment:
    """Delete the assignment. Its recordings are kept, with no animal until another one covers them."""
    removed = _get_locked(connection, assignment_id)
    connection.execute(delete(assignments).where(assignments.c.id == assignment_id))
    _reassign_recordings(connection, removed.implant)
    return removed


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
    locks.hold(connection, "implant", get(connection, assignment_id).implant)
    return get(connection, assignment_id)


def _check(connection: Connection, span: NewAssignment | Assignment, *, replaces: int | None) -> None:
    animals.get(connection, span.animal)
    if span.ends_at and span.ends_at <= span.starts_at:
        raise BeatfoldError("an assignment must end after it starts")

    overlapping = _ASSIGNMENTS.where(
        assignments.c.implant_serial == span.implant,
        assignments.c.id.is_distinct_from(replaces),
        or_(assignments.c.ends_at.is_(None), assignments.c.ends_at > span.starts_at),
    )
    if span.ends_at:
        overlapping = overlapping.where(assignments.c.starts_at < span.ends_at)

    if other := connection.execute(overlapping).first():
        since = other.starts_at.isoformat()
        until = f"until {other.ends_at.isoformat()}" if other.ends_at else "with no end"
        raise ConflictError(
            f"the implant {span.implant!r} is in {other.animal!r} from {since} {until}; "
            f"change assignment {other.id} first"
        )


def _reassign_recordings(connection: Connection, serial: str) -> None:
    assigned_animal = (
        select(assignments.c.animal_id)
        .where(assignments.c.implant_serial == serial, implants.assigned_at(recordings.c.recorded_at))
        .scalar_subquery()
    )
    misplaced = (
        recordings.c.implant_serial == serial,
        recordings.c.animal_id.is_distinct_from(assigned_animal),
    )

    former = connection.scalars(select(recordings.c.animal_id).where(*misplaced).distinct()).all()
    move = recordings.update().where(*misplaced).values(animal_id=assigned_animal)
    if moved := connection.execute(move.returning(recordings.c.id, recordings.c.animal_id)).all():
        changes.regrouped(connection, {*former, *(row.animal_id for row in moved)}, [row.id for row in moved])
