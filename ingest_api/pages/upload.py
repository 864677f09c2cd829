"""Uploading a lab's files from a browser, through the readers of `beatfold upload`."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field, TypeAdapter, ValidationError
from sqlalchemy import Connection, Engine
from starlette.datastructures import UploadFile

from beatfold.errors import BeatfoldError
from beatfold.formats import container
from beatfold.formats.finding import FileSet
from beatfold.formats.options import ReadOptions, parse_channels
from beatfold.formats.text.clock import parse_time
from beatfold.formats.uploads import prepare_upload, received_files
from beatfold.recording import LATEST_TIME, FileOrigin
from beatfold.store.db.fields import Note, check_id
from beatfold.store.recordings import catalog
from beatfold.store.registry import studies
from ingest_api.access import Admin
from ingest_api.dependencies import ReservedDatabase, Transaction, allow_file
from ingest_api.pages import filters
from ingest_api.pages.forms import Form, FormField, Submission, Submitted, show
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


@dataclass
class _Outcome:
    """What became of one file. A long one is stored as many recordings."""

    name: str
    statuses: Counter[str] = field(default_factory=Counter)
    first_id: UUID | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None


def _allow_files(request: Request, _: Admin) -> None:
    allow_file(request)


@router.get("/add/files")
def show_upload(request: Request, _: Admin, connection: Transaction, animal: Note = "") -> Response:
    return show(request, _form(request, connection, animal))


@router.post("/add/files", dependencies=[Depends(_allow_files)])
def upload_files(sent: Submitted, engine: ReservedDatabase) -> Response:
    with engine.connect() as connection:
        form = _form(sent.request, connection)

    try:
        animal = check_id(FileOrigin(sent.text("animal")).animal)
        options = _options(sent, form)
        recorded_at = parse_time(text, options.date_order) if (text := sent.text("recorded_at")) else None

        parts = (part for part in sent.data.getlist("files") if isinstance(part, UploadFile))
        files = [(part.filename, part.file) for part in parts if part.filename]
        if not files:
            raise BeatfoldError("choose at least one file")
        with received_files(files) as found:
            outcomes = [_store(engine, sent, each, animal, recorded_at, options) for each in found]
    except (BeatfoldError, ValidationError) as error:
        return sent.refuse(form, error)

    if not any(outcome.first_id for outcome in outcomes):
        causes = "; ".join(outcome.error for outcome in outcomes if outcome.error)
        return sent.refuse(form, BeatfoldError(f"nothing was stored. {causes}"))
    return render(sent.request, "uploaded.html", animal=animal, outcomes=outcomes)


def _options(sent: Submission, form: Form) -> ReadOptions:
    values = sent.values(form)
    given = {name: values[name] for name in ("timezone", *(each.name for each in _READING)) if name in values}
    given["channels"] = parse_channels(filter(str.strip, sent.text("channels").splitlines()))
    return TypeAdapter(ReadOptions).validate_python(given)


def _store(
    engine: Engine,
    sent: Submission,
    files: FileSet,
    animal: str,
    recorded_at: datetime | None,
    options: ReadOptions,
) -> _Outcome:
    outcome = _Outcome(files.name)
    try:
        changed_s = _CHANGE_TIMES.validate_json(sent.text("changed") or "{}").get(files.name)
        modified_at = None if changed_s is None else datetime.fromtimestamp(changed_s, UTC)

        upload = prepare_upload(
            files, animal, recorded_at=recorded_at, options=options, modified_at=modified_at
        )
        outcome.notes = upload.notes
        for recording in upload.recordings():
            content = container.encode(recording)
            with engine.begin() as connection:
                receipt = catalog.add(
                    connection, recording, content, sender=sent.caller.actor, create_animal=True
                )
            outcome.statuses[receipt.status] += 1
            outcome.first_id = outcome.first_id or receipt.id
        if outcome.first_id is None:
            outcome.error = f"{files.name}: it holds nothing but gaps"
    except BeatfoldError as error:
        outcome.error = str(error)
    return outcome


def _form(request: Request, connection: Connection, animal: str = "") -> Form:
    limit = request.app.state.settings.max_upload_bytes
    hint = f"Up to {filters.size(limit)} in all. Choose a WFDB record's files together."
    fields = [
        animal_field(connection, animal, "A new name makes a new animal, in the study “default”."),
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
            hint="Of that time, or of the file's own.",
            options=sorted(studies.time_zones()),
        ),
        FormField("changed", "Times of the files", "hidden", required=False),
        *_READING,
    ]
    note = "EDF, BDF, WFDB, AcqKnowledge, WAV, LabChart, OpenSignals, CSV, TSV or xlsx."
    return Form("Upload files", "/add/files", "Upload", fields, note)
