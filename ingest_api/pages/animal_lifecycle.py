"""Renaming an animal, merging it into another, and recording that it has died or left the study."""

from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.store.registry import names
from beatfold.store.registry.animals import Animal, DepartureKind
from beatfold.store.registry.endings import Departure
from beatfold.store.registry.merging import Merging, Renaming
from ingest_api.access import Admin, Scientist, VisibleAnimal
from ingest_api.dependencies import Transaction
from ingest_api.pages.animal_forms import page_of, zone_of
from ingest_api.pages.forms import (
    Form,
    FormField,
    Submitted,
    SubmittedByScientist,
    reason_field,
    show,
    time_field,
)
from ingest_api.pages.implant_forms import animal_field
from ingest_api.routes.animals import delete_departure, merge_animal, rename_animal, set_departure

router = APIRouter(prefix="/animals/{animal_id}")

_DEPARTURES = {
    DepartureKind.DIED.value: "It died",
    DepartureKind.EUTHANISED.value: "It was euthanised",
    DepartureKind.REMOVED.value: "It was taken out of the study",
    DepartureKind.COMPLETED.value: "It completed the study",
}


@router.get("/rename")
def show_rename(request: Request, _: Admin, animal: VisibleAnimal) -> Response:
    return show(request, _rename_form(animal))


@router.post("/rename")
def rename(sent: Submitted, animal: VisibleAnimal, connection: Transaction) -> Response:
    form = _rename_form(animal)

    def change() -> str:
        return page_of(
            rename_animal(sent.caller, animal, Renaming.model_validate(sent.values(form)), connection).id
        )

    return sent.apply(form, connection, change)


@router.get("/merge")
def show_merge(request: Request, _: Admin, animal: VisibleAnimal, connection: Transaction) -> Response:
    return show(request, _merge_form(connection, animal))


@router.post("/merge")
def merge(sent: Submitted, animal: VisibleAnimal, connection: Transaction) -> Response:
    form = _merge_form(connection, animal)

    def change() -> str:
        return page_of(
            merge_animal(sent.caller, animal, Merging.model_validate(sent.values(form)), connection).id
        )

    return sent.apply(form, connection, change)


@router.get("/departure")
def show_departure(
    request: Request, _: Scientist, animal: VisibleAnimal, connection: Transaction
) -> Response:
    return show(request, _departure_form(animal, zone_of(connection, animal)))


@router.post("/departure")
def record_departure(sent: SubmittedByScientist, animal: VisibleAnimal, connection: Transaction) -> Response:
    zone = zone_of(connection, animal)
    form = _departure_form(animal, zone)

    def change() -> str:
        departure = Departure.model_validate(sent.values(form, zone))
        return page_of(set_departure(sent.caller, animal, departure, connection).id)

    return sent.apply(form, connection, change)


@router.post("/departure/remove")
def remove_departure(sent: SubmittedByScientist, animal: VisibleAnimal, connection: Transaction) -> Response:
    delete_departure(sent.caller, animal, connection)
    return RedirectResponse(page_of(animal.id), 303)


def _rename_form(animal: Animal) -> Form:
    fields = [FormField("to", "New name", value=animal.id), reason_field()]
    note = "It keeps its recordings, alerts and events. Files that still come under the old name go to it."
    return Form(f"Rename {animal.id}", f"{page_of(animal.id)}/rename", "Rename", fields, note)


def _merge_form(connection: Connection, animal: Animal) -> Form:
    known = animal_field(connection, "")
    others = [name for name in known.options if name != animal.id]
    into = replace(
        known,
        name="into",
        label="Merge it into",
        options=others,
        value=names.near_miss(animal.id, others) or "",
    )
    note = (
        "For an animal that was made by mistake. Its recordings, implants and events go to the other animal, "
        "which keeps its own study and group. A merge cannot be undone in one step."
    )
    return Form(f"Merge {animal.id}", f"{page_of(animal.id)}/merge", "Merge", [into, reason_field()], note)


def _departure_form(animal: Animal, zone: ZoneInfo) -> Form:
    fields = [
        FormField(
            "kind",
            "What happened",
            "select",
            animal.left_as or "",
            options=[*_DEPARTURES],
            labels=_DEPARTURES,
        ),
        time_field("at", "When", animal.left_at or datetime.now(UTC), zone),
        replace(reason_field(), value=animal.left_reason or ""),
    ]
    note = (
        "It leaves the herd and raises no more alerts, and its implants become free. Its recordings up to "
        "this time stay in the study. Later ones are kept, and do not count."
    )
    return Form(
        f"{animal.id} has left the study", f"{page_of(animal.id)}/departure", "Record it", fields, note
    )
