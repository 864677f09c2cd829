from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.errors import NotFoundError
from beatfold.store.recordings import overrides
from beatfold.store.recordings.overrides import NewOverride, StoredOverride
from ingest_api.access import Scientist, VisibleRecording
from ingest_api.dependencies import Transaction

router = APIRouter(prefix="/v1/recordings/{recording_id}/override", tags=["Recordings"])


@router.get("")
def get_override(recording: VisibleRecording, connection: Transaction) -> StoredOverride:
    override = overrides.find(connection, recording.id)
    if override is None:
        raise NotFoundError("override of the recording", recording.id)
    return override


@router.put("")
def override_verdict(
    caller: Scientist, recording: VisibleRecording, new: NewOverride, connection: Transaction
) -> StoredOverride:
    """Daily values and alerts follow at once. A rejection outlasts reanalysis; an acceptance does not."""
    audit.record(connection, caller.actor, "override.set", recording.id, new)
    return overrides.put(connection, recording.id, new, caller.actor)


@router.delete("", status_code=204)
def delete_override(caller: Scientist, recording: VisibleRecording, connection: Transaction) -> None:
    """The verdict goes back to Beatfold's own."""
    removed = overrides.remove(connection, recording.id)
    audit.record(connection, caller.actor, "override.delete", recording.id, removed)
