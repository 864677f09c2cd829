"""The heart rates beyond which an animal, or all of a study's, are in alert."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from beatfold.store.alerts import limits
from beatfold.store.alerts.limits import HeartRateLimits, NewHeartRateLimits
from beatfold.store.registry.animals import Animal
from beatfold.store.registry.studies import Study
from ingest_api.access import Scientist, VisibleAnimal, VisibleStudy
from ingest_api.dependencies import Transaction
from ingest_api.pages.animal_forms import page_of, zone_of
from ingest_api.pages.filters import segment
from ingest_api.pages.forms import Form, FormField, SubmittedByScientist, show
from ingest_api.routes.heart_rate_limits import set_animal_limits, set_study_limits

router = APIRouter()


@router.get("/studies/{study_id}/limits")
def show_study_limits(
    request: Request, _: Scientist, study: VisibleStudy, connection: Transaction
) -> Response:
    return show(request, _study_form(connection, study))


@router.post("/studies/{study_id}/limits")
def change_study_limits(sent: SubmittedByScientist, study: VisibleStudy, connection: Transaction) -> Response:
    form = _study_form(connection, study)

    def change() -> str:
        new = NewHeartRateLimits.model_validate(sent.values(form, ZoneInfo(study.time_zone)))
        set_study_limits(sent.caller, study, new, connection)
        return f"/studies/{segment(study.id)}"

    return sent.apply(form, connection, change)


@router.get("/animals/{animal_id}/limits")
def show_animal_limits(
    request: Request, _: Scientist, animal: VisibleAnimal, connection: Transaction
) -> Response:
    return show(request, _animal_form(connection, animal))


@router.post("/animals/{animal_id}/limits")
def change_animal_limits(
    sent: SubmittedByScientist, animal: VisibleAnimal, connection: Transaction
) -> Response:
    form = _animal_form(connection, animal)

    def change() -> str:
        new = NewHeartRateLimits.model_validate(sent.values(form, zone_of(connection, animal)))
        set_animal_limits(sent.caller, animal, new, connection)
        return page_of(animal.id)

    return sent.apply(form, connection, change)


def _study_form(connection: Connection, study: Study) -> Form:
    fields = _fields(limits.of_study(connection, study.id), ZoneInfo(study.time_zone), "the species'")
    note = "Beyond these, an animal of the study is in alert. An animal's own limits come first."
    return Form(
        f"Heart rate limits of {study.id}", f"/studies/{segment(study.id)}/limits", "Save", fields, note
    )


def _animal_form(connection: Connection, animal: Animal) -> Form:
    own = limits.of_animal(connection, animal.id)
    fields = _fields(own, zone_of(connection, animal), "the study's or the species'")
    note = f"It is now in alert below {own.low_in_force_bpm:g} and above {own.high_in_force_bpm:g} bpm."
    return Form(f"Heart rate limits of {animal.id}", f"{page_of(animal.id)}/limits", "Save", fields, note)


def _fields(own: HeartRateLimits, zone: tzinfo, fallback: str) -> list[FormField]:
    def rate(name: str, label: str, bpm: float | None) -> FormField:
        value = "" if bpm is None else f"{bpm:g}"
        return FormField(name, label, "number", value, required=False, hint=f"Empty takes {fallback}.")

    hint = f"In {zone}. Recordings since then are judged again. Empty means from the next recording on."
    return [
        rate("low_bpm", "Lowest rate (bpm)", own.low_bpm),
        rate("high_bpm", "Highest rate (bpm)", own.high_bpm),
        FormField("since", "Since", "datetime-local", required=False, hint=hint),
    ]
