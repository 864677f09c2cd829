"""The queue of recordings that want a person's eye, and the record that one has had it.

A review is of one analysis. A reanalysis that still finds something puts the recording back in the queue.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, Self
from uuid import UUID

from pydantic import Field, model_validator
from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Text,
    and_,
    delete,
    exists,
    func,
    literal,
    or_,
    select,
    tuple_,
)
from sqlalchemy.dialects.postgresql import JSONB

from beatfold.analysis.core.findings import FindingKind
from beatfold.analysis.core.result import Reason
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, Note, Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import animals, recordings, reviews
from beatfold.store.db.tables.history import history
from beatfold.store.history import days, updates, verdicts
from beatfold.store.recordings import analyses, catalog, files
from beatfold.store.registry import studies


class ReviewOutcome(StrEnum):
    CONFIRMED = "confirmed"
    FINDINGS_DISMISSED = "findings_dismissed"


class ReviewTopic(StrEnum):
    """A recording that is rejected and also has findings is under `findings` alone."""

    FINDINGS = "findings"
    REJECTED = "rejected"
    REPEATS = "repeats"


class NewReview(Input):
    outcome: ReviewOutcome = Field(
        description="Dismissed findings leave the animal's history and raise no alert."
    )
    note: Note = Field(
        "", description="Needed to dismiss findings.", examples=["The lead was being handled."]
    )

    @model_validator(mode="after")
    def _check_note(self) -> Self:
        if self.outcome is ReviewOutcome.FINDINGS_DISMISSED and not self.note.strip():
            raise ValueError("say in the note why the findings are false")
        return self


class StoredReview(Stored):
    recording_id: UUID
    analysis_id: int = Field(description="The review holds only while this analysis is the current one.")
    outcome: ReviewOutcome
    note: str
    made_by: str
    made_at: datetime


class ReviewItem(Stored):
    recording_id: UUID
    animal: str = Field(examples=["Pig 7"])
    study: str = Field(examples=["hf-2026"])
    recorded_at: datetime
    reason: Reason | None = Field(description="Why it was rejected. Null if it is accepted.")
    findings: list[FindingKind]


# A paced animal has this finding in every recording.
_NOTABLE = history.c.findings.op("-", return_type=JSONB)(literal(FindingKind.PACED.value, Text))
_HAS_FINDINGS = and_(history.c.findings.is_not(None), literal({}, JSONB) != _NOTABLE)
_ORDER = (history.c.recorded_at, history.c.recording_id)


@dataclass(frozen=True)
class ReviewQueue:
    """The unreviewed recordings of open studies, newest first. With no topic: findings and rejections."""

    topic: ReviewTopic | None = None
    within: Collection[str] | None = None
    study: str | None = None
    animal: str | None = None

    def page(self, connection: Connection, request: PageRequest) -> Page[ReviewItem]:
        query = self._select(
            *history.c["recording_id", "animal_id", "recorded_at", "reason", "findings"], animals.c.study_id
        )
        return fetch_page(connection, query, _ORDER, request, _item, descending=True)

    def count(self, connection: Connection, most: int) -> int:
        """It stops at `most`, so that a long queue does not slow a page down."""
        some = self._select(history.c.recording_id).limit(most).subquery()
        return connection.execute(select(func.count()).select_from(some)).scalar_one()

    def beside(
        self, connection: Connection, recorded_at: datetime, recording_id: UUID
    ) -> tuple[UUID | None, UUID | None]:
        """The items before and after this recording's place in the queue."""
        query, place = self._select(history.c.recording_id).limit(1), (recorded_at, recording_id)
        newer = query.where(tuple_(*_ORDER) > place).order_by(*_ORDER)
        older = query.where(tuple_(*_ORDER) < place).order_by(*(key.desc() for key in _ORDER))
        return connection.scalar(newer), connection.scalar(older)

    def _select(self, *columns: Any) -> Select[*tuple[Any, ...]]:
        reviewed = exists().where(
            reviews.c.recording_id == history.c.recording_id, reviews.c.analysis_id == history.c.analysis_id
        )
        query = (
            select(*columns)
            .join_from(history, animals, animals.c.id == history.c.animal_id)
            .join(core.studies)
        )
        if self.topic is ReviewTopic.REPEATS:
            query = query.join(recordings, recordings.c.id == history.c.recording_id)
        query = query.where(core.studies.c.closed_at.is_(None), ~reviewed, self._condition())

        if self.within is not None:
            query = query.where(animals.c.study_id.in_(self.within))
        if self.study is not None:
            query = query.where(animals.c.study_id == self.study)
        if self.animal is not None:
            query = query.where(animals.c.id == self.animal)
        return query

    def _condition(self) -> ColumnElement[bool]:
        rejected = and_(~history.c.accepted, ~history.c.overridden)
        match self.topic:
            case ReviewTopic.FINDINGS:
                return _HAS_FINDINGS
            case ReviewTopic.REJECTED:
                return and_(rejected, ~_HAS_FINDINGS)
            case ReviewTopic.REPEATS:
                return files.has_copy()
        return or_(_HAS_FINDINGS, rejected)


def put(connection: Connection, recording_id: UUID, new: NewReview, actor: str) -> StoredReview:
    _lock(connection, recording_id)
    entry = verdicts.entry(connection, recording_id)
    if entry is None:
        raise ConflictError("the recording is not analysed yet, so there is nothing to review")
    is_dismissal = new.outcome is ReviewOutcome.FINDINGS_DISMISSED
    if is_dismissal and not analyses.get(connection, entry.analysis_id).analysis.findings:
        raise ConflictError("the recording has no findings to dismiss")

    former = find(connection, recording_id)
    statement = days.upsert(reviews).values(
        recording_id=recording_id,
        analysis_id=entry.analysis_id,
        made_by=actor,
        made_at=func.now(),
        **new.model_dump(mode="json"),
    )
    stored = StoredReview.model_validate(connection.execute(statement.returning(reviews)).one())
    if is_dismissal or (former and former.outcome is ReviewOutcome.FINDINGS_DISMISSED):
        updates.record_analysis(connection, recording_id)
    return stored


def find(connection: Connection, recording_id: UUID) -> StoredReview | None:
    row = connection.execute(select(reviews).where(reviews.c.recording_id == recording_id)).first()
    return StoredReview.model_validate(row) if row else None


def remove(connection: Connection, recording_id: UUID) -> StoredReview:
    """The recording goes back into the queue, and findings that were dismissed count again."""
    _lock(connection, recording_id)
    statement = delete(reviews).where(reviews.c.recording_id == recording_id)
    row = connection.execute(statement.returning(reviews)).first()
    if row is None:
        raise NotFoundError("review of the recording", recording_id)

    updates.record_analysis(connection, recording_id)
    return StoredReview.model_validate(row)


def _lock(connection: Connection, recording_id: UUID) -> None:
    studies.require_open(connection, catalog.get(connection, recording_id).study)
    updates.lock_recording(connection, recording_id)


def _item(row: Row[*tuple[Any, ...]]) -> ReviewItem:
    findings = [kind for kind in FindingKind if kind.value in (row.findings or ())]
    return ReviewItem.model_validate(
        row._asdict() | {"animal": row.animal_id, "study": row.study_id, "findings": findings}
    )
