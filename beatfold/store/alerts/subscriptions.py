"""What webhooks and mail recipients have in common: which alerts they ask for."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, Table, func, select

from beatfold.errors import LimitError
from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.alerts.notices import AlertEvent
from beatfold.store.db import locks
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Input, Name, Stored
from beatfold.store.db.tables.core import studies

# Of each sort. Every alert is queued for each of them within the transaction that raises it.
MAX_RECEIVERS = 100

_DISTINCT = AfterValidator(lambda values: list(dict.fromkeys(values)))


class NewSubscription(Input):
    study: Name | None = Field(None, description="Null sends the alerts of every study.")
    severities: Annotated[list[Severity], _DISTINCT] = Field(list(Severity), min_length=1)
    events: Annotated[list[AlertEvent], _DISTINCT] = Field([AlertEvent.RAISED], min_length=1)


class Subscription(Stored):
    id: int
    study: str | None
    severities: list[Severity]
    events: list[AlertEvent]
    created_at: datetime


def admit(connection: Connection, table: Table, new: NewSubscription) -> dict[str, Any]:
    """Check that the table can take it, and give its columns."""
    study = select(studies.c.id).where(studies.c.id == new.study).with_for_update(read=True, key_share=True)
    if new.study is not None and connection.scalar(study) is None:
        raise NotFoundError("study", new.study)

    locks.hold(connection, table.name)
    if connection.execute(select(func.count()).select_from(table)).scalar_one() >= MAX_RECEIVERS:
        sort = table.name.replace("_", " ")
        raise LimitError(f"there are {MAX_RECEIVERS} {sort} already, which is the limit")
    return {"study_id": new.study, **new.model_dump(mode="json", include={"severities", "events"})}
