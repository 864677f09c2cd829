"""Queueing recordings whose current analysis is not the one that today's settings and release would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Select,
    exists,
    false,
    func,
    or_,
    select,
    text,
    true,
    tuple_,
)

from beatfold.analysis.core.result import ANALYSIS_VERSION
from beatfold.store.db.fields import Stored
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import analyses, recordings
from beatfold.store.db.tables.history import history
from beatfold.store.db.tables.work import outbox as queued
from beatfold.store.jobs import outbox
from beatfold.store.registry import animals, studies

# Each batch is a transaction, so a fresh recording among them is locked only for a moment.
BATCH = 2000


class Selection(Stored):
    """Recordings that meet every condition given, with `start` <= their time < `end`."""

    study: str | None = None
    animals: tuple[str, ...] = ()
    start: datetime | None = None
    end: datetime | None = None


@dataclass(frozen=True)
class Remaining:
    waiting: int
    parked: int


def count(connection: Connection, selection: Selection) -> int:
    """Raises `NotFoundError` for a study or an animal that does not exist, and `StudyClosedError`."""
    if selection.study is not None:
        studies.get(connection, selection.study)
        studies.require_open(connection, selection.study)
    for animal_id in selection.animals:
        animals.require_open(connection, animal_id)
    return connection.scalar(_of(selection, func.count())) or 0


def queue(engine: Engine, selection: Selection) -> Iterator[int]:
    """Queue what is out of date behind all other work, and yield the size of each batch."""
    with engine.begin() as connection:
        kinds = _kinds(connection, selection)

    order = (recordings.c.recorded_at, recordings.c.id)
    for of_kind, fingerprint in kinds:
        outdated = _of(selection, *order).where(of_kind, ~_is_current(fingerprint)).order_by(*order)
        after: ColumnElement[bool] = true()
        while True:
            with engine.begin() as connection:
                batch = connection.execute(outdated.where(after).limit(BATCH)).all()
                outbox.requeue(connection, [row.id for row in batch])
            yield len(batch)
            if len(batch) < BATCH:
                break
            after = tuple_(*order) > tuple(batch[-1])

    # Plans that were made for an empty outbox would read all of a full one for every claim.
    with engine.begin() as connection:
        connection.execute(text("ANALYZE (SKIP_LOCKED) outbox"))


def queue_at_once(connection: Connection, selection: Selection) -> None:
    """`queue` in the caller's transaction, for a selection as small as a study."""
    count(connection, selection)
    outbox.requeue(connection, connection.scalars(_outdated(connection, selection, recordings.c.id)))


def count_outdated(connection: Connection, selection: Selection) -> int:
    return connection.scalar(_outdated(connection, selection, func.count())) or 0


def remaining(connection: Connection, selection: Selection) -> Remaining:
    counts = _of(selection, func.count() - func.count(queued.c.parked_at), func.count(queued.c.parked_at))
    return Remaining(*connection.execute(counts.join(queued, queued.c.recording_id == recordings.c.id)).one())


def _of(selection: Selection, *columns: Any) -> Select[*tuple[Any, ...]]:
    """Withdrawn recordings are left out, and so are closed studies, whose results must not change."""
    closed = select(core.studies.c.id).where(core.studies.c.closed_at.is_not(None))
    query = select(*columns).outerjoin_from(
        recordings, core.animals, core.animals.c.id == recordings.c.animal_id
    )
    query = query.where(
        recordings.c.withdrawn_cause.is_(None),
        core.animals.c.study_id.in_(closed).is_not(true()),
        *_animal_conditions(selection),
    )
    if selection.start:
        query = query.where(recordings.c.recorded_at >= selection.start)
    if selection.end:
        query = query.where(recordings.c.recorded_at < selection.end)
    return query


def _outdated(connection: Connection, selection: Selection, column: Any) -> Select[*tuple[Any, ...]]:
    kinds = (of_kind & ~_is_current(fingerprint) for of_kind, fingerprint in _kinds(connection, selection))
    return _of(selection, column).where(or_(false(), *kinds))


def _animal_conditions(selection: Selection) -> list[ColumnElement[bool]]:
    conditions = []
    if selection.study is not None:
        conditions.append(core.animals.c.study_id == selection.study)
    if selection.animals:
        conditions.append(core.animals.c.id.in_(selection.animals))
    return conditions


def _kinds(connection: Connection, selection: Selection) -> list[tuple[ColumnElement[bool], str]]:
    """A condition for each set of recordings that share their settings, with those settings' fingerprint."""
    conditions = _animal_conditions(selection)
    shared = (core.animals.c.study_id, core.animals.c.species)
    examples = select(func.min(core.animals.c.id), *shared).where(*conditions).group_by(*shared)

    kinds: list[tuple[ColumnElement[bool], str | None]] = [
        (tuple_(*shared) == (study, species), example)
        for example, study, species in connection.execute(examples)
    ]
    if not conditions:
        kinds.append((recordings.c.animal_id.is_(None), None))
    return [
        (of_kind, animals.analysis_settings(connection, example).fingerprint) for of_kind, example in kinds
    ]


def _is_current(fingerprint: str) -> ColumnElement[bool]:
    return exists().where(
        history.c.recording_id == recordings.c.id,
        analyses.c.id == history.c.analysis_id,
        analyses.c.version == ANALYSIS_VERSION,
        analyses.c.fingerprint == fingerprint,
    )
