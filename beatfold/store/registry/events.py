"""Events on an animal's timeline, such as surgery or a dose. Results are timed from them."""

from collections.abc import Collection
from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, delete, func, insert, select

from beatfold.errors import SettingsError
from beatfold.longitudinal.responses.occasions import Occasion
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Input, Name, Note, Stored, Time
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables import core
from beatfold.store.db.tables.history import events
from beatfold.store.registry import animals


class NewEvent(Input):
    at: Time = Field(examples=["2026-03-02T09:30:00+01:00"])
    kind: Name = Field(description="A short label.", examples=["surgery", "dose"])
    note: Note = Field("", examples=["Furosemide, 2 mg/kg."])
    treatment: Name | None = Field(None, description="What was given, in a crossover.", examples=["vehicle"])


class Event(Stored):
    id: int
    animal: str = Field(examples=["Pig 7"])
    at: datetime
    kind: str = Field(examples=["dose"])
    note: str
    treatment: str | None
    created_by: str


_EVENT = (*events.c, events.c.animal_id.label("animal"))


def create(connection: Connection, animal_id: str, new: NewEvent, actor: str) -> Event:
    animals.require_open(connection, animal_id)
    statement = insert(events).values(animal_id=animal_id, created_by=actor, **new.model_dump())
    return Event.model_validate(connection.execute(statement.returning(*_EVENT)).one())


def remove(connection: Connection, animal_id: str, event_id: int) -> Event:
    animals.require_open(connection, animal_id)
    statement = delete(events).where(events.c.id == event_id, events.c.animal_id == animal_id)
    row = connection.execute(statement.returning(*_EVENT)).first()
    if row is None:
        raise NotFoundError("event", event_id)
    return Event.model_validate(row)


def page(
    connection: Connection,
    request: PageRequest,
    animal_id: str,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Page[Event]:
    query = select(*_EVENT).where(events.c.animal_id == animal_id)
    if start is not None:
        query = query.where(events.c.at >= start)
    if end is not None:
        query = query.where(events.c.at < end)
    return fetch_page(connection, query, [events.c.at, events.c.id], request, Event.model_validate)


def among(connection: Connection, event_ids: Collection[int]) -> list[Event]:
    return [*map(Event.model_validate, connection.execute(select(*_EVENT).where(events.c.id.in_(event_ids))))]


def kinds(connection: Connection, study_id: str) -> list[str]:
    """The kinds of event in a study, the commonest first. Kinds that differ only in case are one."""
    query = (
        select(func.min(events.c.kind))
        .join_from(events, core.animals)
        .where(core.animals.c.study_id == study_id)
    )
    folded = func.lower(events.c.kind)
    return list(connection.scalars(query.group_by(folded).order_by(func.count().desc(), folded)))


def occasions(
    connection: Connection, study_id: str, kind: str | None, only: int | None = None
) -> dict[str, list[Occasion]]:
    """Each animal's events of this kind in order of time, or the one with the number `only`.

    Of an event that was logged twice for one time, the later entry counts.
    """
    if kind is None:
        return {}
    query = select(events).join_from(events, core.animals).where(core.animals.c.study_id == study_id)
    query = query.where(func.lower(events.c.kind) == func.lower(kind))

    rows = connection.execute(query.order_by(events.c.at, events.c.id))

    found: dict[str, list[Occasion]] = {}
    for row in {(row.animal_id, row.at): row for row in rows}.values():
        own = found.setdefault(row.animal_id, [])
        own.append(Occasion(len(own) + 1, row.at, row.treatment, row.note))

    if not found:
        listed = ", ".join(map(repr, kinds(connection, study_id)[:20])) or "none"
        raise SettingsError(f"the study has no event of the kind {kind!r}; its kinds are {listed}")
    return {animal: [each for each in own if only in (None, each.number)] for animal, own in found.items()}
