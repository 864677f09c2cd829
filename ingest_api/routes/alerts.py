from fastapi import APIRouter

from beatfold.store.alerts import records
from beatfold.store.alerts.records import Acknowledgement, Alert, AlertState
from beatfold.store.auth import audit
from beatfold.store.db.fields import Name, RowId
from beatfold.store.db.paging import Page
from ingest_api.access import Reader, Scientist
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"])


@router.get("")
def list_alerts(
    caller: Reader,
    paging: Paging,
    connection: Transaction,
    study: Name | None = None,
    animal: Name | None = None,
    state: AlertState | None = None,
    acknowledged: bool | None = None,
) -> Page[Alert]:
    """The latest to start comes first. Withdrawn alerts are listed only with `state=withdrawn`."""
    return records.page(
        connection,
        paging,
        within=caller.studies,
        study=study,
        animal_ids=None if animal is None else [animal],
        state=state,
        acknowledged=acknowledged,
    )


@router.get("/{alert_id}")
def get_alert(caller: Reader, alert_id: RowId, connection: Transaction) -> Alert:
    return records.get(connection, alert_id, within=caller.studies)


@router.post("/{alert_id}/acknowledge")
def acknowledge_alert(
    caller: Scientist, alert_id: RowId, acknowledgement: Acknowledgement, connection: Transaction
) -> Alert:
    """Say that someone has seen it. It stays open until the index falls. Only the first note is taken."""
    records.get(connection, alert_id, within=caller.studies)
    audit.record(connection, caller.actor, "alert.acknowledge", alert_id, acknowledgement)
    return records.acknowledge(connection, alert_id, acknowledgement, caller.actor)
