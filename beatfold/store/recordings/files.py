"""Recordings that came from files: which are windows of one file, and which hold the same samples.

A file's id includes its animal and its time, so a file that is sent again with either corrected gets a
new id. The digest of its samples gives it away.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

import numpy as np
from pydantic import Field
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    Select,
    and_,
    any_,
    exists,
    func,
    insert,
    literal,
    or_,
    select,
)

from beatfold.recording import Recording
from beatfold.store.db.fields import Stored
from beatfold.store.db.tables.core import Timestamp, animals, recording_files, recordings
from beatfold.store.recordings import placement

_MAX_COPIES = 5

# Time zones are up to 26 hours apart, in steps of a quarter of an hour.
_ZONE_ERRORS = [timedelta(minutes=15 * step) for step in range(-104, 105)]

# `beatfold upload` and a gateway send a long file's windows one by one, with nothing to link them.
_WINDOW = timedelta(seconds=30)
_SAME_UPLOAD_WITHIN = timedelta(minutes=5)


@dataclass(frozen=True)
class SourceFile:
    """The file that a recording was cut from. Its `id` is that of its first window."""

    id: UUID
    name: str | None = None


class Copy(Stored):
    """Another recording with the same samples."""

    id: UUID
    animal: str = Field(examples=["Pig 7"])
    recorded_at: datetime
    time_uncertain: bool


def digest_of(recording: Recording) -> bytes | None:
    """None for flat signals: a dead animal or a loose lead gives the same samples every hour."""
    for channel in recording.channels:
        values = channel.values()
        measured = values[np.isfinite(values)]
        if measured.size and measured.min() != measured.max():
            return bytes.fromhex(recording.content_digest)
    return None


def add(connection: Connection, recording_id: UUID, file: SourceFile, digest: bytes | None) -> None:
    row = {"recording_id": recording_id, "file_id": file.id, "file_name": file.name, "digest": digest}
    connection.execute(insert(recording_files), row)


def infer_file(
    connection: Connection, recording: Recording, animal_id: str | None, sender: str
) -> SourceFile:
    """The file of the window just before this one, if the same sender has only now sent that."""
    if animal_id is None or recording.recorded_at is None:
        return SourceFile(recording.id)

    previous = (
        select(recording_files.c.file_id)
        .join_from(recordings, recording_files)
        .where(
            placement.owned_by([animal_id]),
            recordings.c.recorded_at == recording.recorded_at - _WINDOW,
            recordings.c.sender == sender,
            recordings.c.received_at > func.now() - _SAME_UPLOAD_WITHIN,
        )
        .order_by(recordings.c.received_at.desc())
    )
    return SourceFile(connection.scalar(previous.limit(1)) or recording.id)


def name_of(connection: Connection, recording_id: UUID) -> str | None:
    name: str | None = connection.scalar(
        select(recording_files.c.file_name).where(recording_files.c.recording_id == recording_id)
    )
    return name


def windows(connection: Connection, recording_id: UUID, owner: str | None) -> list[UUID]:
    """The recording and the others that were cut from its file, as far as they still share its animal."""
    own = recording_files.alias("own")
    file_id = select(own.c.file_id).where(own.c.recording_id == recording_id).scalar_subquery()
    query = (
        select(recordings.c.id)
        .join(recording_files)
        .where(recording_files.c.file_id == file_id, placement.OWNER.is_not_distinct_from(owner))
    )
    return list(connection.scalars(query.order_by(recordings.c.recorded_at))) or [recording_id]


def copies_of_new(
    connection: Connection,
    recording: Recording,
    digest: bytes,
    animal_id: str,
    file: SourceFile,
    within: Collection[str] | None,
) -> list[Copy]:
    """The recordings that count and hold these samples, those of the same animal first."""
    same_samples = (
        _copies(within)
        .join(recording_files)
        .where(recording_files.c.digest == digest, recording_files.c.file_id != file.id)
    )
    ordered = same_samples.order_by(recordings.c.animal_id != animal_id, recordings.c.received_at)
    found = _fetch(connection, ordered)
    return (
        found
        if found and found[0].animal == animal_id
        else _without_digest(connection, recording, animal_id) + found
    )


def copies_of(
    connection: Connection, recording_id: UUID, *, within: Collection[str] | None = None
) -> list[Copy]:
    """The other recordings that count and hold a stored one's samples."""
    own = recording_files.alias("own")
    query = _copies(within).join(recording_files).join(own, own.c.digest == recording_files.c.digest)
    query = query.where(own.c.recording_id == recording_id, own.c.file_id != recording_files.c.file_id)
    return _fetch(connection, query.order_by(recordings.c.received_at))


def copy_in(recording_ids: Collection[UUID]) -> ColumnElement[bool]:
    """In a query of `recordings`: it holds the samples of one of these, and is not cut from the same file."""
    own, theirs = recording_files.alias("own"), recording_files.alias("theirs")
    same_samples = and_(own.c.digest == theirs.c.digest, own.c.file_id != theirs.c.file_id)
    query = select(own.c.recording_id).join_from(theirs, own, same_samples)
    return recordings.c.id.in_(query.where(placement.among(recording_ids, theirs.c.recording_id)))


def has_copy() -> ColumnElement[bool]:
    """In a query of `recordings` and `animals`: another recording of the same study holds its samples."""
    own, theirs = recording_files.alias("own"), recording_files.alias("theirs")
    other, other_animal = recordings.alias("other"), animals.alias("other_animal")
    return exists().where(
        own.c.recording_id == recordings.c.id,
        theirs.c.digest == own.c.digest,
        theirs.c.file_id != own.c.file_id,
        other.c.id == theirs.c.recording_id,
        other_animal.c.id == other.c.animal_id,
        other_animal.c.study_id == animals.c.study_id,
    )


def _without_digest(connection: Connection, recording: Recording, animal_id: str) -> list[Copy]:
    """Copies that release 0.1 stored have no digest. Those with no time zone or a wrong one are still found.

    Their id is a hash of their origin and their digest, so the digest can be tried against it.
    """
    if recording.recorded_at is None:
        return []

    times = literal([recording.recorded_at + error for error in _ZONE_ERRORS], ARRAY(Timestamp))
    without_zone = replace(recording, time_uncertain=True).origin_key
    hashed = func.sha256(func.convert_to(recordings.c.origin_key + f"\n{recording.content_digest}", "UTF8"))
    query = _copies(None).where(
        recordings.c.animal_id == animal_id,
        or_(recordings.c.recorded_at == any_(times), recordings.c.origin_key == without_zone),
        func.substr(hashed, 1, 16) == func.uuid_send(recordings.c.id),
        ~exists().where(recording_files.c.recording_id == recordings.c.id),
    )
    return _fetch(connection, query)


def _copies(within: Collection[str] | None) -> Select[*tuple[Any, ...]]:
    query = select(*recordings.c["id", "recorded_at", "time_uncertain"], animals.c.id.label("animal"))
    query = query.join_from(recordings, animals, animals.c.id == recordings.c.animal_id)
    return query if within is None else query.where(animals.c.study_id.in_(within))


def _fetch(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[Copy]:
    return [Copy.model_validate(row) for row in connection.execute(query.limit(_MAX_COPIES))]
