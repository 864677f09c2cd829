"""Adding and changing an animal, marking its timeline, and acknowledging its alerts."""

from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.analysis.core.species import Species
from beatfold.store.alerts import records
from beatfold.store.alerts.records import Acknowledgement
from beatfold.store.db.fields import Note, RowId
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import names, studies
from beatfold.store.registry.animals import Animal, AnimalChange, NewAnimal
from beatfold.store.registry.events import NewEvent
from ingest_api.access import Admin, VisibleAnimal
from ingest_api.dependencies import Transaction
from ingest_api.pages.filters import segment
from ingest_api.pages.forms import Form, FormField, Submitted, SubmittedByScientist, show, time_field
from ingest_api.routes.alerts import acknowledge_alert
from ingest_api.routes.animals import create_animal, update_animal
from ingest_api.routes.events import create_event, delete_event
from ingest_api.routes.recording_requests import request_recording

router = APIRouter()

_GROUP_HINT = "Its arm of the study, such as control."


def page_of(animal_id: str) -> str:
    return f"/animals/{segment(animal_id)}"


def zone_of(connection: Connection, animal: Animal) -> ZoneInfo:
    return ZoneInfo(studies.get(connection, animal.study).time_zone)


def event_form(animal_id: str, zone: tzinfo) -> Form:
    fields = [
        FormField("kind", "Kind", options=("surgery", "dose", "examination")),
        time_field("at", "When", datetime.now(UTC), zone),
        FormField(
            "treatment", "Treatment", required=False, hint="In a crossover: what was given, such as vehicle."
        ),
        FormField("note", "Note", "textarea", required=False),
    ]
    return Form("Add an event", f"{page_of(animal_id)}/events", "Add the event", fields, for_scientists=True)


def acknowledgement_form(alert_id: int) -> Form:
    note = FormField(
        "note", "Note", "textarea", required=False, hint="What was seen or done. It cannot be changed."
    )
    return Form(
        "Acknowledge the alert", f"/alerts/{alert_id}/acknowledge", "Acknowledge", [note], for_scientists=True
    )


@router.get("/add/animal")
def show_new_animal(
    request: Request, _: Admin, connection: Transaction, study: Note = "", name: Note = ""
) -> Response:
    return show(request, _new_animal_form(connection, study, name))


@router.post("/add/animal")
def add_animal(sent: Submitted, connection: Transaction) -> Response:
    form = _new_animal_form(connection)

    def add() -> str:
        return page_of(
            create_animal(
                sent.caller, NewAnimal.model_validate(sent.values(form)), connection, sent.warnings
            ).id
        )

    return sent.apply(form, connection, add)


@router.get("/animals/{animal_id}/edit")
def show_animal_change(
    request: Request, _: Admin, animal: VisibleAnimal, connection: Transaction
) -> Response:
    return show(request, _change_form(connection, animal))


@router.post("/animals/{animal_id}/edit")
def change_animal(sent: Submitted, animal: VisibleAnimal, connection: Transaction) -> Response:
    form = _change_form(connection, animal)

    def change() -> str:
        wanted = AnimalChange.model_validate({"group": None} | sent.values(form))
        return page_of(update_animal(sent.caller, animal, wanted, connection, sent.warnings).id)

    return sent.apply(form, connection, change)


@router.post("/animals/{animal_id}/events")
def add_event(sent: SubmittedByScientist, animal: VisibleAnimal, connection: Transaction) -> Response:
    zone = zone_of(connection, animal)
    form = event_form(animal.id, zone)

    def add() -> str:
        create_event(
            sent.caller, animal, NewEvent.model_validate(sent.values(form, zone)), connection, sent.warnings
        )
        return f"{page_of(animal.id)}#events"

    return sent.apply(form, connection, add)


@router.post("/animals/{animal_id}/record")
def record_now(sent: SubmittedByScientist, animal: VisibleAnimal, connection: Transaction) -> Response:
    path = page_of(animal.id)

    def ask() -> str:
        request_recording(sent.caller, animal, connection)
        return path

    return sent.apply(
        Form(f"Record {animal.id} now", f"{path}/record", "Try again", for_scientists=True), connection, ask
    )


@router.post("/animals/{animal_id}/events/{event_id}/remove")
def remove_event(
    sent: SubmittedByScientist, animal: VisibleAnimal, event_id: RowId, connection: Transaction
) -> Response:
    delete_event(sent.caller, animal, event_id, connection)
    return RedirectResponse(f"{page_of(animal.id)}#events", 303)


@router.post("/alerts/{alert_id}/acknowledge")
def acknowledge(sent: SubmittedByScientist, alert_id: RowId, connection: Transaction) -> Response:
    form, alert = (
        acknowledgement_form(alert_id),
        records.get(connection, alert_id, within=sent.caller.studies),
    )

    def note() -> str:
        acknowledge_alert(
            sent.caller, alert_id, Acknowledgement.model_validate(sent.values(form)), connection
        )
        return page_of(alert.animal)

    return sent.apply(form, connection, note)


def _new_animal_form(connection: Connection, study: str = "", name: str = "") -> Form:
    choices = _study_ids(connection) or [studies.DEFAULT_STUDY]
    fields = [
        FormField("id", "Name", value=name, hint="The lab's own name for it."),
        FormField("study", "Study", "select", study, options=choices),
        FormField(
            "group",
            "Group",
            required=False,
            hint=_GROUP_HINT,
            options=names.groups(connection, study or None),
        ),
        FormField(
            "species", "Species", "select", required=False, options=[*Species], hint="By default the study's."
        ),
    ]
    return Form("Add an animal", "/add/animal", "Add the animal", fields)


def _change_form(connection: Connection, animal: Animal) -> Form:
    choices = list(dict.fromkeys([animal.study, *_study_ids(connection)]))
    fields = [
        FormField("study", "Study", "select", animal.study, options=choices),
        FormField(
            "group",
            "Group",
            value=animal.group or "",
            required=False,
            hint=_GROUP_HINT,
            options=names.groups(connection, animal.study),
        ),
        FormField("species", "Species", "select", animal.species, options=[*Species]),
    ]
    note = "With another study or species, its recordings are analysed again."
    return Form(f"Edit {animal.id}", f"{page_of(animal.id)}/edit", "Save", fields, note)


def _study_ids(connection: Connection) -> list[str]:
    return [study.id for study in studies.page(connection, PageRequest()).items]
