"""A person ends an alert that recovery will not end."""

from pydantic import Field
from sqlalchemy import Connection, func, update

from beatfold.store.alerts import notices, records
from beatfold.store.alerts.equipment import CLOCK_KINDS
from beatfold.store.alerts.records import Alert, AlertState
from beatfold.store.db.errors import ConflictError
from beatfold.store.db.fields import Input, Note
from beatfold.store.db.tables.alerts import alerts
from beatfold.store.history import updates


class AlertClosing(Input):
    note: Note = Field(pattern=r"\S", examples=["The sensor has shifted; the animal is well."])


def close(connection: Connection, alert_id: int, closing: AlertClosing, actor: str) -> Alert:
    """It covers the recordings up to the alert's `last_seen_at`. A later one can raise a new alert."""
    updates.lock_animals(connection, [records.get(connection, alert_id).animal])
    alert = records.get(connection, alert_id)
    if (alert.closed_by, alert.closing_note) == (actor, closing.note):
        return alert
    if alert.state is not AlertState.OPEN:
        raise ConflictError(f"alert {alert_id} is {alert.state}; only an open alert can be closed")

    through = func.now() if alert.kind in CLOCK_KINDS else alert.last_seen_at
    values = {"closed_at": func.now(), "closed_by": actor, "closing_note": closing.note}
    statement = update(alerts).where(alerts.c.id == alert_id)
    connection.execute(statement.values(**values, closed_through=through, ended_at=through))
    records.mark_acknowledged(connection, alert_id, closing.note, actor)
    notices.ended(connection, alert_id)

    if alert.kind not in CLOCK_KINDS:
        updates.refresh_animals(connection, [alert.animal])
    return records.get(connection, alert_id)
