"""Putting an implant in an animal, taking it out, and setting its schedule."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime, tzinfo

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from beatfold.store.db.fields import Note, RowId
from beatfold.store.db.paging import PageRequest
from beatfold.store.recordings import catalog
from beatfold.store.registry import animals, assignments, implants
from beatfold.store.registry.assignments import Assignment, AssignmentChange, NewAssignment
from beatfold.store.registry.implants import Implant
from beatfold.wire import Schedule
from ingest_api.access import Admin
from ingest_api.dependencies import Transaction
from ingest_api.pages.animal_forms import page_of, zone_of
from ingest_api.pages.filters import moment, segment
from ingest_api.pages.forms import MAX_SUGGESTIONS, Form, FormField, Submitted, show, time_field
from ingest_api.routes.assignments import create_assignment, update_assignment
from ingest_api.routes.implants import NewSchedule, Serial, set_schedule

router = APIRouter()


def animal_field(
    connection: Connection, value: str, hint: str = "", *, within: Collection[str] | None = None
) -> FormField:
    known = animals.page(connection, PageRequest(MAX_SUGGESTIONS), within=within).items
    return FormField("animal", "Animal", value=value, options=[animal.id for animal in known], hint=hint)


@router.get("/add/assignment")
def show_new_assignment(
    request: Request, _: Admin, connection: Transaction, animal: Note = "", implant: Note = ""
) -> Response:
    return show(request, _new_assignment_form(connection, animal, implant))


@router.post("/add/assignment")
def add_assignment(sent: Submitted, connection: Transaction) -> Response:
    form = _new_assignment_form(connection)

    def add() -> str:
        name = NewAssignment.model_validate(sent.values(form, UTC)).animal
        zone = zone_of(connection, animals.get(connection, name))
        create_assignment(sent.caller, NewAssignment.model_validate(sent.values(form, zone)), connection)
        return page_of(name)

    return sent.apply(form, connection, add)


@router.get("/assignments/{assignment_id}")
def show_assignment(request: Request, _: Admin, assignment_id: RowId, connection: Transaction) -> Response:
    assignment = assignments.get(connection, assignment_id)
    zone = zone_of(connection, animals.get(connection, assignment.animal))
    return show(request, _span_form(connection, assignment, zone))


@router.post("/assignments/{assignment_id}")
def change_assignment(sent: Submitted, assignment_id: RowId, connection: Transaction) -> Response:
    assignment = assignments.get(connection, assignment_id)
    zone = zone_of(connection, animals.get(connection, assignment.animal))
    form = _span_form(connection, assignment, zone)

    def change() -> str:
        # The form has no seconds, so a time that was not touched must not be written back.
        touched = [field.name for field in form.fields if sent.text(field.name) != field.value]
        values = sent.values(form, zone)
        wanted = AssignmentChange.model_validate({name: values.get(name) for name in touched})
        return page_of(update_assignment(sent.caller, assignment_id, wanted, connection).animal)

    return sent.apply(form, connection, change)


@router.get("/implants/{serial}/schedule")
def show_schedule(request: Request, _: Admin, serial: Serial, connection: Transaction) -> Response:
    return show(request, _schedule_form(implants.get(connection, serial)))


@router.post("/implants/{serial}/schedule")
def change_schedule(sent: Submitted, serial: Serial, connection: Transaction) -> Response:
    form = _schedule_form(implants.get(connection, serial))

    def change() -> str:
        set_schedule(sent.caller, serial, NewSchedule.model_validate(sent.values(form)), connection)
        return "/gateways"

    return sent.apply(form, connection, change)


def _new_assignment_form(connection: Connection, animal: str = "", serial: str = "") -> Form:
    known = implants.page(connection, PageRequest(MAX_SUGGESTIONS)).items
    free = [implant.serial for implant in known if implant.animal is None]

    note = "The implant's recordings from this time on join the animal, those that have already come too."
    if serial and (kept := catalog.page(connection, PageRequest(1), implant=serial, unassigned=True).items):
        note += f" Its first with no animal is from {moment(kept[0].recorded_at)}."

    fields = [
        FormField("implant", "Implant's serial", value=serial, options=free),
        animal_field(connection, animal),
        FormField("starts_at", "In the animal since", "datetime-local", hint="In its study's time zone."),
    ]
    return Form("Assign an implant", "/add/assignment", "Assign the implant", fields, note)


def _span_form(connection: Connection, assignment: Assignment, zone: tzinfo) -> Form:
    end = time_field("ends_at", "Until", assignment.ends_at or datetime.now(UTC), zone)
    fields = [
        animal_field(
            connection, assignment.animal, "Change it only to correct a mistake: the recordings move too."
        ),
        time_field("starts_at", "In the animal since", assignment.starts_at, zone),
        replace(end, required=False, value=end.value if assignment.ends_at else ""),
    ]
    note = "Recordings outside this span leave the animal, and are kept."
    title = f"{assignment.implant} in {assignment.animal}"
    return Form(title, f"/assignments/{assignment.id}", "Save", fields, note)


def _schedule_form(implant: Implant) -> Form:
    schedule = implant.schedule or Schedule()
    fields = [
        FormField("interval_s", "Seconds from one recording to the next", "number", str(schedule.interval_s)),
        FormField("duration_s", "Seconds in a recording", "number", str(schedule.duration_s)),
        FormField(
            "extra_per_day",
            "Extra recordings a day, at most",
            "number",
            str(implant.extra_per_day),
            required=False,
            hint="They are asked for after a rejection or an urgent finding, or with Record now.",
        ),
    ]
    note = "Its gateway writes the schedule at the next visit."
    action = f"/implants/{segment(implant.serial)}/schedule"
    return Form(f"Schedule of {implant.serial}", action, "Save", fields, note)
