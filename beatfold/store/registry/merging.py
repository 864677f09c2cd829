"""Renaming an animal, and merging one that was made by mistake into the right one.

The old name stays as an alias, so a gateway or a script that still uses it does not bring the mistake back.
"""

from collections.abc import Iterable

from pydantic import Field
from sqlalchemy import Connection, Table, delete, insert, literal, select

from beatfold.store.db.errors import ConflictError
from beatfold.store.db.fields import Input, Justification, Name, NewId
from beatfold.store.db.tables import complete_metadata, core, history
from beatfold.store.db.tables.alerts import alerts
from beatfold.store.db.tables.core import animal_aliases, recordings
from beatfold.store.recordings import placement
from beatfold.store.recordings.placement import Regrouping
from beatfold.store.registry import animals, assignments
from beatfold.store.registry.animals import Animal


class Renaming(Input):
    to: NewId = Field(description="A name that no animal has.", examples=["AP109"])
    reason: Justification


class Merging(Input):
    into: Name = Field(description="The animal that stays, with its own study and group.", examples=["AP109"])
    reason: Justification


def rename(connection: Connection, animal_id: str, name: str) -> Animal:
    """Everything of the animal's stays as it is. Files that were waiting under the new name join it."""
    _lock(connection, animal_id, name)
    if connection.scalar(select(core.animals.c.id).where(core.animals.c.id == name)):
        raise ConflictError(f"the animal {name!r} exists already; if they are one animal, merge them")

    row = connection.execute(select(core.animals).where(core.animals.c.id == animal_id)).one()
    connection.execute(insert(core.animals).values(row._asdict() | {"id": name}))

    regrouping = Regrouping(connection)
    regrouping.touch([animal_id, name])
    regrouping.place(placement.waiting_for(name), literal(name))
    withdrawn = recordings.update().where(recordings.c.withdrawn_from == animal_id)
    connection.execute(withdrawn.values(withdrawn_from=name))
    _repoint(connection, [recordings], animal_id, name)

    regrouping.lock_histories()
    _repoint(
        connection,
        (table for table in complete_metadata().sorted_tables if "animal_id" in table.c),
        animal_id,
        name,
    )
    regrouping.finish()

    _retire(connection, animal_id, name)
    return animals.get(connection, name)


def merge(connection: Connection, animal_id: str, into: str) -> Animal:
    """Move the animal's recordings, assignments, events and alerts to another, and delete it.

    The alerts are then worked out from the joint history. One that still holds keeps its acknowledgement.
    """
    if animal_id == into:
        raise ConflictError("an animal cannot be merged into itself")
    _lock(connection, animal_id, into)
    animals.require_open(connection, into)

    regrouping = Regrouping(connection)
    regrouping.touch([animal_id, into])
    regrouping.place(placement.owned_by([animal_id]), literal(into))
    _repoint(connection, [core.assignments, history.events, animal_aliases], animal_id, into)
    assignments.follow_endings(connection, [into], regrouping)

    regrouping.lock_histories()
    _repoint(connection, [alerts], animal_id, into)
    regrouping.finish()
    _retire(connection, animal_id, into)
    return animals.get(connection, into)


def _lock(connection: Connection, animal_id: str, other: str) -> None:
    animals.lock_files(connection, [animal_id, other])
    animals.require_open(connection, animal_id)
    assignments.lock_implants(connection, [animal_id, other])


def _repoint(connection: Connection, tables: Iterable[Table], old: str, new: str) -> None:
    for table in tables:
        connection.execute(table.update().where(table.c.animal_id == old).values(animal_id=new))


def _retire(connection: Connection, old: str, new: str) -> None:
    connection.execute(delete(core.animals).where(core.animals.c.id == old))
    connection.execute(delete(animal_aliases).where(animal_aliases.c.name == new))
    connection.execute(insert(animal_aliases).values(name=old, animal_id=new))
