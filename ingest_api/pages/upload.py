"""Uploading a lab's files from a browser, through the readers of `beatfold upload`."""

from datetime import UTC, datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field, TypeAdapter, ValidationError
from sqlalchemy import Connection

from beatfold.errors import BeatfoldError
from beatfold.recording import LATEST_TIME, FileOrigin
from beatfold.store.auth.tokens import Role, Token
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Note, check_id
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import animals, names, studies
from beatfold.store.registry.studies import Study
from ingest_api.access import Scientist
from ingest_api.dependencies import ReservedDatabase, Transaction, allow_file
from ingest_api.file_uploads import FileUpload
from ingest_api.pages import filters
from ingest_api.pages.forms import Form, FormField, Submission, SubmittedByScientist, show
from ingest_api.pages.implant_forms import animal_field
from ingest_api.pages.rendering import render

router = APIRouter()


# A reader's message names the flag that settles a doubt, so each label has its flag.
_rare = partial(FormField, required=False, rare=True)
_READING = (
    _rare("rate_hz", "Rate in Hz (--rate)", hint="Of a table with no times."),
    _rare("channels", "Channels (--channel)", "textarea", hint="One a line, as A2=ecg or 3=acceleration:mg."),
    _rare("date_order", "Order in a date (--date-order)", "select", options=("dmy", "mdy")),
    _rare("decimal", "Decimal mark (--decimal)", "select", options=(".", ",")),
    _rare("encoding", "Code page (--encoding)", hint="Of a text file, as cp1250."),
    _rare("sheet", "Sheet (--sheet)", hint="Of a workbook."),
)

# By file name, in POSIX seconds. A browser leaves these out of an upload, so static/site.js adds them.
_CHANGE_TIMES = TypeAdapter(dict[str, Annotated[int, Field(ge=0, lt=int(LATEST_TIME.timestamp()))]])


def _allow_files(request: Request, _: Scientist) -> None:
    allow_file(request)


@router.get("/add/files")
def show_upload(request: Request, caller: Scientist, connection: Transaction, animal: Note = "") -> Response:
    return show(request, _form(request, caller, connection, animal))


@router.post("/add/files", dependencies=[Depends(_allow_files)])
def upload_files(sent: SubmittedByScientist, engine: ReservedDatabase) -> Response:
    with engine.connect() as connection:
        form = _form(sent.request, sent.caller, connection)

    try:
        with engine.begin() as connection:
            name, study = _destination(connection, sent)

        changed_s = _CHANGE_TIMES.validate_json(sent.text("changed") or "{}")
        modified_at = {file: datetime.fromtimestamp(time_s, UTC) for file, time_s in changed_s.items()}
        receipts = FileUpload.of(sent.data, study).store(
            engine, sent.caller, name, modified_at.get, create_animal=study is None
        )
    except (BeatfoldError, ValidationError) as error:
        return sent.refuse(form, error)
    return render(sent.request, "uploaded.html", animal=name, receipts=receipts)


def _destination(connection: Connection, sent: Submission) -> tuple[str, Study | None]:
    """The animal's name and its study. The study is None if the animal is still to be made."""
    name = check_id(FileOrigin(sent.text("animal")).animal)
    animal = animals.resolve(connection, name)
    if animal and sent.caller.may_see(animal.study):
        studies.require_open(connection, animal.study)
        return animal.id, studies.get(connection, animal.study)

    similar = names.similar_animal(connection, name, within=sent.caller.studies)
    if sent.caller.role is not Role.ADMIN:
        raise NotFoundError("animal", name, similar)

    if animals.page(connection, PageRequest(1)).items:
        hint = f"; did you mean {similar!r}?" if similar else "."
        sent.warnings.add(
            f"there is no animal {name!r}{hint} Correct the name, or confirm that it is a new animal. "
            "Then choose the files again"
        )
    return name, None


def _form(request: Request, caller: Token, connection: Connection, animal: str = "") -> Form:
    limit = request.app.state.settings.max_upload_bytes
    hint = f"Up to {filters.size(limit)} in all. Choose a WFDB record's files together."
    new_name = "A new name makes a new animal, in the study “default”."
    fields = [
        animal_field(
            connection, animal, new_name if caller.role is Role.ADMIN else "", within=caller.studies
        ),
        FormField("files", "Files", "file", hint=hint, max_bytes=limit),
        FormField(
            "recorded_at",
            "Start (--recorded-at)",
            required=False,
            hint="As 2026-03-31 14:00. By default the file's own.",
        ),
        FormField(
            "timezone",
            "Time zone (--timezone)",
            required=False,
            hint="Of that time, or of the file's own. By default the study's.",
            options=sorted(studies.time_zones()),
        ),
        FormField("changed", "Times of the files", "hidden", required=False),
        *_READING,
    ]
    note = "EDF, BDF, WFDB, AcqKnowledge, WAV, LabChart, OpenSignals, CSV, TSV or xlsx."
    return Form("Upload files", "/add/files", "Upload", fields, note, rare_title="Where a file does not say")
