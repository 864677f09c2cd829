from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.db.paging import Page
from beatfold.store.registry import endings, names, studies
from beatfold.store.registry.endings import Closing, Reopening
from beatfold.store.registry.studies import NewStudy, Study, StudyChange
from ingest_api.access import Admin, Reader, VisibleStudy
from ingest_api.dependencies import Paging, Transaction
from ingest_api.warnings import Warn

router = APIRouter(prefix="/v1/studies", tags=["Studies"])


@router.get("")
def list_studies(caller: Reader, paging: Paging, connection: Transaction) -> Page[Study]:
    return studies.page(connection, paging, within=caller.studies)


@router.post("", status_code=201)
def create_study(caller: Admin, new: NewStudy, connection: Transaction, warnings: Warn) -> Study:
    warnings.check_name("study", new.id, [names.similar_study(connection, new.id)])
    audit.record(connection, caller.actor, "study.create", new.id, new)
    return studies.create(connection, new)


@router.get("/{study_id}")
def get_study(study: VisibleStudy) -> Study:
    return study


@router.patch("/{study_id}")
def update_study(caller: Admin, study: VisibleStudy, change: StudyChange, connection: Transaction) -> Study:
    """New settings hold for recordings to come. A reanalysis applies them to the earlier ones."""
    audit.record(connection, caller.actor, "study.update", study.id, change)
    return studies.update(connection, study.id, change)


@router.delete("/{study_id}", status_code=204)
def delete_study(caller: Admin, study: VisibleStudy, connection: Transaction) -> None:
    """Only a study with no animals can be deleted."""
    audit.record(connection, caller.actor, "study.delete", study.id, study)
    studies.remove(connection, study.id)


@router.post("/{study_id}/close")
def close_study(
    caller: Admin, study: VisibleStudy, connection: Transaction, closing: Closing | None = None
) -> Study:
    """Freeze its data and stop monitoring its animals. What gateways still send is kept apart."""
    audit.record(connection, caller.actor, "study.close", study.id, closing)
    return endings.close(connection, study.id)


@router.post("/{study_id}/reopen")
def reopen_study(caller: Admin, study: VisibleStudy, reopening: Reopening, connection: Transaction) -> Study:
    """Its data can change again, and what gateways sent while it was closed joins its animals."""
    audit.record(connection, caller.actor, "study.reopen", study.id, reopening)
    return endings.reopen(connection, study.id)
