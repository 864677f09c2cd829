from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.paging import Page
from beatfold.store.registry import recording_requests
from beatfold.store.registry.recording_requests import RecordingRequest
from ingest_api.access import Scientist, VisibleAnimal
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/animals/{animal_id}/recording-requests", tags=["Animals"])


@router.get("")
def list_recording_requests(
    animal: VisibleAnimal, paging: Paging, connection: Transaction
) -> Page[RecordingRequest]:
    """The extra recordings that the service or a person has asked for, oldest first."""
    return recording_requests.page(connection, paging, animal.id)


@router.post("", status_code=201)
def request_recording(caller: Scientist, animal: VisibleAnimal, connection: Transaction) -> RecordingRequest:
    """Ask the animal's implant for a recording now. A request that already waits is given back instead.

    409 if the animal has no implant, the implant cannot do this, or its daily budget is used up.
    """
    made = recording_requests.ask_animal(connection, animal.id, caller.actor)
    audit.record(connection, caller.actor, "recording.request", animal.id, made)
    return made
