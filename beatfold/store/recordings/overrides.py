"""A person's verdict on a recording, which outranks the analysis's and that of quality stage 3."""

from datetime import datetime
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, delete, func, select

from beatfold.longitudinal.daily import NUMERIC_MARKERS
from beatfold.store.db.errors import ConflictError, NotFoundError
from beatfold.store.db.fields import Input, Note, Stored
from beatfold.store.db.tables.history import overrides
from beatfold.store.history import days, updates, verdicts
from beatfold.store.recordings import catalog
from beatfold.store.registry import studies


class NewOverride(Input):
    accepted: bool
    reason: Note = Field(pattern=r"\S", examples=["The animal was being handled."])


class StoredOverride(Stored):
    recording_id: UUID
    accepted: bool
    reason: str
    analysis_id: int = Field(description="An acceptance holds only while this analysis is the current one.")
    made_by: str
    made_at: datetime


def put(connection: Connection, recording_id: UUID, new: NewOverride, actor: str) -> StoredOverride:
    studies.require_open(connection, catalog.get(connection, recording_id).study)
    updates.lock_recording(connection, recording_id)
    entry = verdicts.entry(connection, recording_id)
    if entry is None:
        raise ConflictError("the recording is not analysed yet, so it has no verdict to override")
    if new.accepted and all(getattr(entry.markers, name) is None for name in NUMERIC_MARKERS):
        raise ConflictError("nothing could be measured in the recording, so there is nothing to accept")

    statement = days.upsert(overrides).values(
        recording_id=recording_id,
        analysis_id=entry.analysis_id,
        made_by=actor,
        made_at=func.now(),
        **new.given(),
    )
    stored = StoredOverride.model_validate(connection.execute(statement.returning(overrides)).one())
    updates.record_analysis(connection, recording_id)
    return stored


def find(connection: Connection, recording_id: UUID) -> StoredOverride | None:
    row = connection.execute(select(overrides).where(overrides.c.recording_id == recording_id)).first()
    return StoredOverride.model_validate(row) if row else None


def remove(connection: Connection, recording_id: UUID) -> StoredOverride:
    """The verdict goes back to that of the analysis and stage 3."""
    studies.require_open(connection, catalog.get(connection, recording_id).study)
    updates.lock_recording(connection, recording_id)
    statement = delete(overrides).where(overrides.c.recording_id == recording_id)
    row = connection.execute(statement.returning(overrides)).first()
    if row is None:
        raise NotFoundError("override of the recording", recording_id)

    updates.record_analysis(connection, recording_id)
    return StoredOverride.model_validate(row)
