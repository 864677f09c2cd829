from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.fields import RowId
from beatfold.store.db.paging import Page
from beatfold.store.registry import events, names
from beatfold.store.registry.events import Event, NewEvent
from ingest_api.access import Scientist, VisibleAnimal
from ingest_api.dependencies import Paging, TimeRange, Transaction
from ingest_api.warnings import Warn

router = APIRouter(prefix="/v1/animals/{animal_id}/events", tags=["Animals"])


@router.get("")
def list_events(
    animal: VisibleAnimal, span: TimeRange, paging: Paging, connection: Transaction
) -> Page[Event]:
    return events.page(connection, paging, animal.id, start=span.start, end=span.end)


@router.post("", status_code=201)
def create_event(
    caller: Scientist, animal: VisibleAnimal, new: NewEvent, connection: Transaction, warnings: Warn
) -> Event:
    """Mark the animal's timeline, as with surgery or a dose. It changes no value and no alert."""
    warnings.check_name("kind of event", new.kind, names.event_kinds(connection, animal.study))
    audit.record(connection, caller.actor, "event.create", animal.id, new)
    return events.create(connection, animal.id, new, caller.actor)


@router.delete("/{event_id}", status_code=204)
def delete_event(caller: Scientist, animal: VisibleAnimal, event_id: RowId, connection: Transaction) -> None:
    removed = events.remove(connection, animal.id, event_id)
    audit.record(connection, caller.actor, "event.delete", animal.id, removed)
