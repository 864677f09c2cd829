"""Who changed what. An entry is written in the change's own transaction, and can never be altered."""

from datetime import datetime

from pydantic import BaseModel, Field, JsonValue
from sqlalchemy import Connection, insert, select

from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import audit_log


class AuditEntry(Stored):
    id: int
    at: datetime
    actor: str = Field(description="A token's name and id, or a command's user.", examples=["ana (token 3)"])
    action: str = Field(examples=["animal.update"])
    subject: str = Field(description="The id of what was changed.", examples=["Pig 7"])
    details: dict[str, JsonValue] = Field(description="What was asked for, or what was removed.")


def record(
    connection: Connection, actor: str, action: str, subject: object, details: BaseModel | None = None
) -> None:
    described = details.model_dump(mode="json", exclude_unset=True) if details else {}
    connection.execute(
        insert(audit_log), {"actor": actor, "action": action, "subject": str(subject), "details": described}
    )


def page(connection: Connection, request: PageRequest, *, subject: str | None = None) -> Page[AuditEntry]:
    """Newest first."""
    query = select(audit_log)
    if subject is not None:
        query = query.where(audit_log.c.subject == subject)
    return fetch_page(
        connection, query, [audit_log.c.id], request, AuditEntry.model_validate, descending=True
    )
