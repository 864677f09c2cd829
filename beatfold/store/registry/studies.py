"""Studies: animals that share a time zone and analysis settings."""

import zoneinfo
from collections.abc import Collection, Iterable
from datetime import datetime, time
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import Connection, bindparam, delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import IntegrityError

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.store.db.errors import ConflictError, NotFoundError, StudyClosedError
from beatfold.store.db.fields import Input, NewId, Note, Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import animals, studies
from beatfold.store.history import changes
from beatfold.store.registry import models

DEFAULT_STUDY = "default"


@cache
def time_zones() -> frozenset[str]:
    return frozenset(zoneinfo.available_timezones() - {"localtime", "Factory"})


def _check_time_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("expected a time zone's IANA name, such as Europe/Paris or UTC")
    return name


TimeZone = Annotated[
    str,
    Field(description="Daily values follow its days.", examples=["Europe/Paris"]),
    AfterValidator(_check_time_zone),
]


def _check_local(of_day: time) -> time:
    if of_day.tzinfo:
        raise ValueError("expected a time of day on the study's own clock, such as 07:00, with no offset")
    return of_day


LocalTime = Annotated[
    time, Field(examples=["07:00"], json_schema_extra={"format": "local-time"}), AfterValidator(_check_local)
]


class StudyChange(Input):
    """A field that is left out keeps its value. `settings` is replaced as a whole."""

    title: Note = ""
    time_zone: TimeZone = "UTC"
    lights_on: LocalTime = time(6)
    lights_off: LocalTime = time(18)
    settings: AnalysisSettings = Field(
        default_factory=AnalysisSettings, description="Its `species` is the default for new animals."
    )


class NewStudy(StudyChange):
    """A study to create."""

    id: NewId = Field(examples=["hf-2026"])


class Study(Stored):
    id: str = Field(examples=["hf-2026"])
    title: str
    time_zone: str = Field(examples=["Europe/Paris"])
    lights_on: LocalTime
    lights_off: LocalTime
    settings: AnalysisSettings
    created_at: datetime
    closed_at: datetime | None = Field(
        description="Null while it is open. A closed study's data cannot change."
    )


_CLOSED_AT = (
    select(studies.c.closed_at)
    .where(studies.c.id == bindparam("id"))
    .with_for_update(read=True, key_share=True)
)


def create(connection: Connection, new: NewStudy) -> Study:
    check_settings(connection, new.settings, [new.settings.species])
    statement = insert(studies).values(_columns(new)).on_conflict_do_nothing()
    row = connection.execute(statement.returning(studies)).first()
    if row is None:
        raise ConflictError(f"the study {new.id!r} exists already")
    return Study.model_validate(row)


def get(connection: Connection, study_id: str) -> Study:
    row = connection.execute(select(studies).where(studies.c.id == study_id)).first()
    if row is None:
        raise NotFoundError("study", study_id)
    return Study.model_validate(row)


def get_for_animal(connection: Connection, study_id: str) -> Study:
    """The study that an animal is about to join. The default one is made when it is first needed."""
    if study_id == DEFAULT_STUDY:
        connection.execute(insert(studies).values(id=study_id).on_conflict_do_nothing())

    # The shared lock stops the study being deleted, or changing its time zone, while the animal joins.
    connection.execute(select(studies.c.id).where(studies.c.id == study_id).with_for_update(read=True))
    require_open(connection, study_id)
    return get(connection, study_id)


def require_open(connection: Connection, study_id: str | None) -> None:
    """Raise `StudyClosedError`, or keep the study open until the transaction ends.

    Call it before taking locks on implants, recordings or histories.
    """
    if study_id is not None and is_closed(connection, study_id):
        raise StudyClosedError(study_id)


def is_closed(connection: Connection, study_id: str) -> bool:
    """The answer holds until the transaction ends, since closing and reopening wait for it."""
    return connection.scalar(_CLOSED_AT, {"id": study_id}) is not None


def update(connection: Connection, study_id: str, change: StudyChange) -> Study:
    """New settings hold for recordings to come. `beatfold reanalyze` applies them to the earlier ones."""
    connection.execute(select(studies.c.id).where(studies.c.id == study_id).with_for_update(key_share=True))
    require_open(connection, study_id)
    before = get(connection, study_id)

    members = connection.execute(
        select(animals.c.id, animals.c.species).where(animals.c.study_id == study_id)
    ).all()
    if "settings" in change.model_fields_set:
        check_settings(
            connection, change.settings, {change.settings.species, *(row.species for row in members)}
        )
    if columns := _columns(change):
        connection.execute(studies.update().where(studies.c.id == study_id).values(columns))

    after = get(connection, study_id)
    if after.time_zone != before.time_zone:
        changes.regrouped(connection, [row.id for row in members])
    return after


def check_settings(connection: Connection, settings: AnalysisSettings, species: Iterable[str]) -> None:
    """Refuse settings that a worker could not use for one of these species."""
    models.with_content(connection, settings)
    for kind in species:
        AnalysisSettings.of(settings, species=kind)


def remove(connection: Connection, study_id: str) -> None:
    try:
        connection.execute(delete(studies).where(studies.c.id == study_id))
    except IntegrityError:
        raise ConflictError(f"the study {study_id!r} still has animals; move them first") from None


def page(
    connection: Connection, request: PageRequest, *, within: Collection[str] | None = None
) -> Page[Study]:
    query = select(studies) if within is None else select(studies).where(studies.c.id.in_(within))
    return fetch_page(connection, query, [studies.c.id], request, Study.model_validate)


def _columns(change: StudyChange) -> dict[str, Any]:
    columns = change.given()
    if "settings" in columns:
        columns["settings"] = change.settings.model_dump(mode="json", exclude_defaults=True)
    return columns
