from fastapi import APIRouter

from beatfold.longitudinal.alerts.kinds import AlertKind, Severity
from beatfold.store.alerts import closing, records
from beatfold.store.alerts.closing import AlertClosing
from beatfold.store.alerts.records import Acknowledgement, Alert, AlertState
from beatfold.store.auth import audit
from beatfold.store.db.fields import Name, RowId
from beatfold.store.db.paging import Page
from beatfold.store.registry import studies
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
    kind: AlertKind | None = None,
    severity: Severity | None = None,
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
        kind=kind,
        severity=severity,
    )


@router.get("/{alert_id}")
def get_alert(caller: Reader, alert_id: RowId, connection: Transaction) -> Alert:
    return records.get(connection, alert_id, within=caller.studies)


@router.post("/{alert_id}/acknowledge")
def acknowledge_alert(
    caller: Scientist, alert_id: RowId, acknowledgement: Acknowledgement, connection: Transaction
) -> Alert:
    """Say that someone has seen it. It stays open, and is not repeated. Only the first note is taken."""
    records.get(connection, alert_id, within=caller.studies)
    audit.record(connection, caller.actor, "alert.acknowledge", alert_id, acknowledgement)
    return records.acknowledge(connection, alert_id, acknowledgement, caller.actor)


@router.post("/{alert_id}/close")
def close_alert(caller: Scientist, alert_id: RowId, reason: AlertClosing, connection: Transaction) -> Alert:
    """End it without a recovery, and acknowledge it. A decompensation's animal learns a new baseline."""
    studies.require_open(connection, records.get(connection, alert_id, within=caller.studies).study)
    audit.record(connection, caller.actor, "alert.close", alert_id, reason)
    return closing.close(connection, alert_id, reason, caller.actor)
