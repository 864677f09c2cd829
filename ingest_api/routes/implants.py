from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import ConfigDict, Field

from beatfold.store.auth import audit
from beatfold.store.db.paging import Page
from beatfold.store.registry import implants
from beatfold.store.registry.implants import Implant, NewImplant
from beatfold.wire import Schedule
from ingest_api.access import Admin, Reader
from ingest_api.dependencies import NameInPath, Paging, Transaction

router = APIRouter(prefix="/v1/implants", tags=["Implants"])

Serial = Annotated[NameInPath, Path(examples=["BF-0007"])]


class NewSchedule(Schedule):
    """When an implant is to record. A field that is left out takes its default."""

    model_config = ConfigDict(extra="forbid")

    extra_per_day: int | None = Field(
        None,
        ge=0,
        le=1440,
        description="The most extra recordings in 24 hours. It starts at 24, and stays if left out.",
    )


@router.get("")
def list_implants(caller: Reader, paging: Paging, connection: Transaction) -> Page[Implant]:
    return implants.page(connection, paging, within=caller.studies)


@router.post("", status_code=201)
def create_implant(caller: Admin, new: NewImplant, connection: Transaction) -> Implant:
    """Only needed to set a schedule early: an upload, a heartbeat or an assignment registers it too."""
    audit.record(connection, caller.actor, "implant.create", new.serial)
    return implants.create(connection, new)


@router.get("/{serial}")
def get_implant(caller: Reader, serial: Serial, connection: Transaction) -> Implant:
    return implants.get(connection, serial, within=caller.studies)


@router.put("/{serial}/schedule")
def set_schedule(caller: Admin, serial: Serial, schedule: NewSchedule, connection: Transaction) -> Implant:
    """Its gateway writes it at the next visit, and `schedule_applied` then turns true."""
    audit.record(connection, caller.actor, "implant.schedule", serial, schedule)
    if schedule.extra_per_day is not None:
        implants.set_budget(connection, serial, schedule.extra_per_day)
    return implants.set_schedule(connection, serial, schedule)
