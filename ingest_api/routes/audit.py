from fastapi import APIRouter

from beatfold.store.auth import audit
from beatfold.store.auth.audit import AuditEntry
from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from ingest_api.access import Admin
from ingest_api.dependencies import Paging, Transaction

router = APIRouter(prefix="/v1/audit", tags=["Access"])


@router.get("")
def list_audit_entries(
    _: Admin, paging: Paging, connection: Transaction, subject: Name | None = None
) -> Page[AuditEntry]:
    """Every change that a person made, newest first."""
    return audit.page(connection, paging, subject=subject)
