"""Who changed what."""

from fastapi import APIRouter, Request, Response

from beatfold.store.auth import audit
from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from ingest_api.access import Admin
from ingest_api.dependencies import Transaction
from ingest_api.pages.rendering import render

router = APIRouter()

_PAGE_SIZE = 100


@router.get("/admin/audit")
def show_audit_log(
    request: Request, _: Admin, connection: Transaction, subject: Note = "", cursor: Note = ""
) -> Response:
    page = audit.page(connection, PageRequest(_PAGE_SIZE, cursor), subject=subject.strip() or None)
    return render(request, "admin/audit.html", page=page, subject=subject)
