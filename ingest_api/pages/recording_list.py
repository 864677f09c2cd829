"""The recordings of an animal or a study, to find one that is wrong or was withdrawn."""

from typing import Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response

from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.recordings import catalog
from beatfold.store.registry import studies
from ingest_api.access import Reader
from ingest_api.dependencies import Transaction
from ingest_api.pages.rendering import render

router = APIRouter()

_PAGE_SIZE = 100


@router.get("/recordings")
def show_recordings(
    request: Request,
    caller: Reader,
    connection: Transaction,
    study: Note = "",
    animal: Note = "",
    show: Literal["counted", "conflicts", "withdrawn", "unassigned"] = "counted",
    cursor: Note = "",
) -> Response:
    page = catalog.page(
        connection,
        PageRequest(_PAGE_SIZE, cursor),
        within=caller.studies,
        study=study or None,
        animal=animal or None,
        withdrawn=show == "withdrawn",
        conflicts=show == "conflicts",
        unassigned=show == "unassigned",
        newest_first=True,
    )
    zones = {
        name: ZoneInfo(studies.get(connection, name).time_zone if name else "UTC")
        for name in {recording.study for recording in page.items}
    }
    return render(request, "recordings.html", page=page, of=animal or study, show=show, zones=zones)
