from fastapi import APIRouter

from beatfold.store.db.paging import Page
from beatfold.store.recordings import corrections, files
from beatfold.store.recordings.catalog import StoredRecording
from beatfold.store.recordings.corrections import RecordingChange, Restoration, Withdrawal
from beatfold.store.recordings.files import Copy
from ingest_api.access import Reader, Scientist, VisibleRecording, visible_animal
from ingest_api.dependencies import Transaction

router = APIRouter(prefix="/v1/recordings/{recording_id}", tags=["Recordings"])


@router.patch("")
def correct_recording(
    caller: Scientist, recording: VisibleRecording, change: RecordingChange, connection: Transaction
) -> StoredRecording:
    """Move it to another animal, or correct its time. Its id and its container stay as they are."""
    if change.animal is not None:
        visible_animal(caller, change.animal, connection)
    return corrections.change(connection, recording.id, change, caller.actor)


@router.post("/withdraw")
def withdraw_recording(
    caller: Scientist, recording: VisibleRecording, withdrawal: Withdrawal, connection: Transaction
) -> StoredRecording:
    """It is kept, and leaves every history, alert, summary and export. `?withdrawn=true` lists it."""
    return corrections.withdraw(connection, recording.id, withdrawal, caller.actor)


@router.post("/restore")
def restore_recording(
    caller: Scientist, recording: VisibleRecording, restoration: Restoration, connection: Transaction
) -> StoredRecording:
    """Make a withdrawn recording count again."""
    return corrections.restore(connection, recording.id, restoration, caller.actor)


@router.get("/copies")
def list_copies(caller: Reader, recording: VisibleRecording, connection: Transaction) -> Page[Copy]:
    """The first few other files that hold the same samples and are not withdrawn."""
    return Page(items=files.copies_of(connection, recording.id, within=caller.studies), next=None)
