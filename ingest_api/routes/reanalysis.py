from fastapi import APIRouter
from pydantic import BaseModel, Field

from beatfold.store.auth import audit
from beatfold.store.jobs import reanalysis
from beatfold.store.jobs.reanalysis import Selection
from ingest_api.access import Admin, VisibleStudy
from ingest_api.dependencies import Transaction

router = APIRouter(prefix="/v1/studies/{study_id}/reanalysis", tags=["Studies"])


class ReanalysisProgress(BaseModel):
    outdated: int = Field(
        description="Recordings with no result from the study's present settings and this release."
    )
    waiting: int = Field(description="Recordings that wait for a worker, or are being analysed.")
    parked: int = Field(description="Recordings whose analysis keeps failing.")


@router.get("")
def get_reanalysis(study: VisibleStudy, connection: Transaction) -> ReanalysisProgress:
    selection = Selection(study=study.id)
    remaining = reanalysis.remaining(connection, selection)
    outdated = reanalysis.count_outdated(connection, selection)
    return ReanalysisProgress(outdated=outdated, waiting=remaining.waiting, parked=remaining.parked)


@router.post("", status_code=202)
def start_reanalysis(caller: Admin, study: VisibleStudy, connection: Transaction) -> ReanalysisProgress:
    """Queue the outdated recordings behind all new ones, parked ones too. Old analyses are kept."""
    selection = Selection(study=study.id)
    audit.record(connection, caller.actor, "reanalysis.queue", study.id, selection)
    reanalysis.queue_at_once(connection, selection)
    return get_reanalysis(study, connection)
