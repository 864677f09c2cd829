from datetime import datetime
from uuid import UUID

from fastapi import APIRouter, Response

from beatfold.store.db.paging import Page, decode_cursor, encode_cursor
from beatfold.store.history import verdicts
from beatfold.store.history.verdicts import Entry
from ingest_api.access import VisibleAnimal
from ingest_api.dependencies import Paging, TimeRange, Transaction
from ingest_api.exports import spreadsheet
from ingest_api.exports.spreadsheet import Format

router = APIRouter(prefix="/v1/animals", tags=["Animals"])


@router.get("/{animal_id}/markers", response_model=Page[Entry], responses=spreadsheet.ALSO_CSV)
def list_markers(
    animal: VisibleAnimal, span: TimeRange, paging: Paging, connection: Transaction, form: Format = "json"
) -> Page[Entry] | Response:
    """Every analysed recording, oldest first. A rejected one keeps what could be measured."""
    if form == "csv":
        return spreadsheet.markers_csv(connection.engine, animal, start=span.start, end=span.end)

    after = decode_cursor(paging.cursor, datetime, UUID) if paging.cursor else None
    found = verdicts.page(
        connection, animal.id, start=span.start, end=span.end, after=after, limit=paging.limit + 1
    )

    items = found[: paging.limit]
    cursor = encode_cursor(items[-1].recorded_at, items[-1].recording_id) if len(found) > len(items) else None
    return Page[Entry](items=items, next=cursor)
