"""The page of gateways and implants, which shows whether everything is being collected."""

from datetime import UTC, datetime

from fastapi import APIRouter, Request, Response

from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.metrics.gauges import GATEWAY_SILENT_AFTER
from beatfold.store.recordings import unassigned
from beatfold.store.registry import animals, implants
from ingest_api.access import Reader
from ingest_api.dependencies import Transaction
from ingest_api.pages.rendering import render
from ingest_api.routes.gateways import list_gateways

router = APIRouter()

_IMPLANTS_A_PAGE = 200


@router.get("/gateways")
def show_gateways(request: Request, caller: Reader, connection: Transaction, cursor: Note = "") -> Response:
    page = implants.page(connection, PageRequest(_IMPLANTS_A_PAGE, cursor), within=caller.studies)
    carriers = [implant.animal for implant in page.items if implant.animal]
    return render(
        request,
        "gateways.html",
        gateways=list_gateways(caller, PageRequest(), connection).items,
        silent_before=datetime.now(UTC) - GATEWAY_SILENT_AFTER,
        implants=page,
        unassigned_sources=unassigned.sources(connection) if caller.studies is None else [],
        most_unassigned=unassigned.LATEST,
        animals={
            animal.id: animal for animal in animals.page(connection, PageRequest(), among=carriers).items
        },
    )
