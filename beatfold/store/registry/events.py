"""Events on an animal's timeline, such as surgery or a dose. They are shown, and change no value."""

from datetime import datetime

from pydantic import Field
from sqlalchemy import Connection, delete, insert, select

from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Input, Name, Note, Stored, Time
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.history import events
from beatfold.store.registry import animals


class NewEvent(Input):
    at: Time = Field(examples=["2026-03-02T09:30:00+01:00"])
    kind: Name = Field(description="A short label.", examples=["surgery", "dose"])
    note: Note = Field("", examples=["Furosemide, 2 mg/kg."])


class Event(Stored):
    id: int
    animal: str = Field(examples=["Pig 7"])
    at: datetime
    kind: str = Field(examples=["dose"])
    note: str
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
