"""What has changed since a caller last asked.

Triggers mark a row of `changes` as pending, in the transaction that makes the change. A reader gives the
pending rows their positions, under a lock that it holds until it commits. So positions become visible in
order, and a change that commits late gets a late position. A counter or a time that writers set would let
a slow writer's change appear behind a cursor that has already passed it.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, Row, func, select, text

from beatfold.store.alerts import records
from beatfold.store.alerts.records import Alert
from beatfold.store.db import locks
from beatfold.store.db.errors import ConflictError
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import PageRequest, decode_cursor, encode_cursor
from beatfold.store.db.tables import core
from beatfold.store.db.tables.feed import changes
from beatfold.store.db.tables.history import history
from beatfold.store.history.verdicts import Entry, build_entry
from beatfold.store.registry import animals, events
from beatfold.store.registry.animals import Animal
from beatfold.store.registry.events import Event

ChangeKind = Literal["animal", "recording", "alert", "event"]

_NUMBERED_AT_ONCE = 10_000

# A row that a writer holds is passed over. It is pending again when that writer commits.
_NUMBER = text(f"""
    UPDATE changes SET pending = false, position = last.position + batch.number
    FROM (SELECT coalesce(max(position), 0) AS position FROM changes) AS last,
         (SELECT *, row_number() OVER () AS number FROM (
              SELECT study, kind, subject FROM changes WHERE pending
              LIMIT {_NUMBERED_AT_ONCE} FOR NO KEY UPDATE SKIP LOCKED
         ) AS locked) AS batch
    WHERE (changes.study, changes.kind, changes.subject) = (batch.study, batch.kind, batch.subject)
""")


class ChangedItem(Stored):
    """One thing as it is now. Of the last four fields, the one that `kind` names is set unless it is gone."""

    study: str = Field(examples=["hf-2026"])
    kind: ChangeKind
    id: str
    removed: bool = Field(description="It was deleted, withdrawn or renamed, or has left this study.")
    animal: Animal | None = None
    recording: Entry | None = None
    alert: Alert | None = None
    event: Event | None = None


class ChangedItems(Stored):
    items: list[ChangedItem]
    cursor: str = Field(description="Give it as `cursor` next time, now or much later.")
    more: bool = Field(description="More changes are waiting already.")


def since(connection: Connection, request: PageRequest, *, within: Collection[str] | None) -> ChangedItems:
    """The caller must commit before it passes the answer on."""
    (after,) = decode_cursor(request.cursor, int) if request.cursor else (0,)

    locks.hold(connection, "feed", "positions")
    is_backlog = connection.execute(_NUMBER).rowcount == _NUMBERED_AT_ONCE
    last = connection.scalar(select(func.coalesce(func.max(changes.c.position), 0)))
    if after > last:
        raise ConflictError(
            "the cursor is from another database, or from before a restore; start without one"
        )

    query = select(changes).where(changes.c.position > after)
    if within is not None:
        query = query.where(changes.c.study.in_(within))
    found = connection.execute(query.order_by(changes.c.position).limit(request.limit + 1)).all()

    shown, is_cut = found[: request.limit], len(found) > request.limit
    return ChangedItems(
        items=_items(connection, shown),
        cursor=encode_cursor(shown[-1].position if is_cut else last),
        more=is_cut or is_backlog,
    )


def _items(connection: Connection, rows: Sequence[Row[*tuple[Any, ...]]]) -> list[ChangedItem]:
    def subjects(kind: ChangeKind) -> list[str]:
        return [row.subject for row in rows if row.kind == kind]

    everything = PageRequest(len(rows) + 1)
    entries = select(history).where(history.c.recording_id.in_(map(UUID, subjects("recording"))))
    current: Mapping[str, Mapping[str, Any]] = {
        "animal": {
            own.id: own for own in animals.page(connection, everything, among=subjects("animal")).items
        },
        "recording": {str(row.recording_id): build_entry(row) for row in connection.execute(entries)},
        "alert": {str(own.id): own for own in records.among(connection, [*map(int, subjects("alert"))])},
        "event": {str(own.id): own for own in events.among(connection, [*map(int, subjects("event"))])},
    }

    def owner(thing: Any) -> str | None:
        return thing.id if isinstance(thing, Animal) else thing and thing.animal

    owners = {owner(thing) for things in current.values() for thing in things.values()}
    studies = select(core.animals.c.id, core.animals.c.study_id).where(core.animals.c.id.in_(owners))
    study_of = dict(connection.execute(studies).all())

    items = []
    for row in rows:
        thing = current[row.kind].get(row.subject)
        held = {row.kind: thing} if study_of.get(owner(thing) or "") == row.study else {}
        items.append(ChangedItem(study=row.study, kind=row.kind, id=row.subject, removed=not held, **held))
    return items
