"""Recordings. Each is stored once, with its container exactly as it arrived."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ARRAY, Connection, Uuid, any_, bindparam, insert, literal, select, tuple_, update

from beatfold.recording import ChannelKind, FileOrigin, ImplantOrigin, Recording
from beatfold.store.auth import audit
from beatfold.store.db import locks
from beatfold.store.db.database import driver_cursor
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Stored, check_id
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import assignments, containers, recordings
from beatfold.store.jobs import outbox
from beatfold.store.registry import animals, implants
from beatfold.wire import Receipt


class ChannelSummary(Stored):
    name: str = Field(examples=["ECG"])
    kind: ChannelKind
    unit: str = Field(examples=["mV"])
    rate_hz: float = Field(examples=[498])
    sample_count: int = Field(examples=[14_940])


class StoredRecording(Stored):
    id: UUID
    animal: str | None = Field(description="Null until an assignment covers it, or its animal is created.")
    study: str | None
    implant: str | None = Field(description="The serial. Null for a file.")
    epoch: int | None
    number: int | None
    file_animal: str | None = Field(description="The animal that a file was given for.")
    recorded_at: datetime
    time_uncertain: bool = Field(description="`recorded_at` is a best guess.")
    received_at: datetime
    duration_s: float = Field(examples=[30])
    channels: list[ChannelSummary]
    simulated: bool
    conflict: bool = Field(description="Another recording has the same origin and other samples.")
    gateway: str | None


_RECORDINGS = select(
    recordings,
    recordings.c.animal_id.label("animal"),
    recordings.c.implant_serial.label("implant"),
    core.animals.c.study_id.label("study"),
).outerjoin_from(recordings, core.animals)

# Built once: an upload spends longer building a statement than Postgres spends running it.
_SAME_ORIGIN = select(recordings.c.id, recordings.c.animal_id).where(
    recordings.c.origin_key == bindparam("key")
)
_ASSIGNED_ANIMAL = select(assignments.c.animal_id).where(
    assignments.c.implant_serial == bindparam("serial"), implants.assigned_at(bindparam("time"))
)
_CONTENT = "SELECT content FROM containers WHERE recording_id = %s"
_NAMED_ANIMAL = select(core.animals.c.id).where(core.animals.c.id == bindparam("name"))


def add(
    connection: Connection,
    recording: Recording,
    content: bytes,
    *,
    sender: str,
    from_gateway: bool = False,
    create_animal: bool = False,
) -> Receipt:
    """Store a recording with its container and queue its analysis. A repeat changes nothing.

    A recording with no time of its own is stored at the present time, marked uncertain.
    """
    recording_id, origin = recording.id, recording.origin
    recorded_at = recording.recorded_at or datetime.now(UTC)

    # The lock makes a second upload, or a change of the recording's animal, wait for this transaction.
    columns: dict[str, Any]
    if isinstance(origin, ImplantOrigin):
        locks.hold(connection, "implant", origin.serial)
        animal_id = connection.scalar(_ASSIGNED_ANIMAL, {"serial": origin.serial, "time": recorded_at})
        if animal_id is None:
            implants.ensure(connection, origin.serial)
        columns = {"implant_serial": origin.serial, "epoch": origin.epoch, "number": origin.number}
    else:
        assert isinstance(origin, FileOrigin), "a recording with no origin has no id"
        locks.hold(connection, "files", origin.animal)
        animal_id = connection.scalar(_NAMED_ANIMAL, {"name": origin.animal})
        if animal_id is None and create_animal:
            new = animals.NewAnimal(id=check_id(origin.animal), simulated=recording.simulated)
            animal_id = animals.create(connection, new).id
            audit.record(connection, sender, "animal.create", animal_id, new)
        columns = {"file_animal": origin.animal}

    versions = {
        row.id: row.animal_id for row in connection.execute(_SAME_ORIGIN, {"key": recording.origin_key})
    }
    if recording_id in versions:
        return Receipt(id=recording_id, status="duplicate", animal=versions[recording_id])
    if versions:
        connection.execute(update(recordings).where(recordings.c.id.in_(versions)).values(conflict=True))

    columns |= {
        "id": recording_id,
        "origin_key": recording.origin_key,
        "animal_id": animal_id,
        "recorded_at": recorded_at,
        "time_uncertain": recording.time_uncertain or recording.recorded_at is None,
        "duration_s": recording.duration_s,
        "channels": [channel.describe() for channel in recording.channels],
        "simulated": recording.simulated,
        "conflict": bool(versions),
        "sender": sender,
        "gateway": sender if from_gateway else None,
    }
    connection.execute(insert(recordings), columns)
    connection.execute(insert(containers), {"recording_id": recording_id, "content": content})
    outbox.enqueue(connection, recording_id, recorded_at)
    return Receipt(id=recording_id, status="conflict" if versions else "created", animal=animal_id)


def get(connection: Connection, recording_id: UUID) -> StoredRecording:
    row = connection.execute(_RECORDINGS.where(recordings.c.id == recording_id)).first()
    if row is None:
        raise NotFoundError("recording", recording_id)
    return StoredRecording.model_validate(row)


def neighbours(connection: Connection, recording: StoredRecording) -> tuple[UUID | None, UUID | None]:
    """The ids of the same animal's previous and next recordings."""
    if recording.animal is None:
        return None, None

    keys, place = (recordings.c.recorded_at, recordings.c.id), (recording.recorded_at, recording.id)
    own = select(recordings.c.id).where(recordings.c.animal_id == recording.animal).limit(1)
    before = own.where(tuple_(*keys) < place).order_by(*(key.desc() for key in keys))
    return connection.scalar(before), connection.scalar(own.where(tuple_(*keys) > place).order_by(*keys))


def simulated(connection: Connection, recording_ids: Collection[UUID]) -> set[UUID]:
    """Which of these recordings are simulated, whether or not their animal is marked as simulated."""
    among = recordings.c.id == any_(literal(list(recording_ids), ARRAY(Uuid)))
    return set(connection.scalars(select(recordings.c.id).where(among, recordings.c.simulated)))


def container(connection: Connection, recording_id: UUID) -> bytes:
    # In binary: as hex text the bytes would cost both sides five times the CPU.
    with driver_cursor(connection) as cursor:
        row = cursor.execute(_CONTENT, [recording_id], binary=True).fetchone()
    if row is None:
        raise NotFoundError("recording", recording_id)
    return bytes(row[0])


def page(
    connection: Connection,
    request: PageRequest,
    *,
    within: Collection[str] | None = None,
    animal: str | None = None,
    implant: str | None = None,
    unassigned: bool = False,
    conflicts: bool = False,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Page[StoredRecording]:
    query = _RECORDINGS
    if within is not None:
        query = query.where(core.animals.c.study_id.in_(within))
    if animal is not None:
        query = query.where(recordings.c.animal_id == animal)
    if implant is not None:
        query = query.where(recordings.c.implant_serial == implant)
    if unassigned:
        query = query.where(recordings.c.animal_id.is_(None))
    if conflicts:
        query = query.where(recordings.c.conflict)
    if start is not None:
        query = query.where(recordings.c.recorded_at >= start)
    if end is not None:
        query = query.where(recordings.c.recorded_at < end)

    keys = [recordings.c.recorded_at, recordings.c.id]
    return fetch_page(connection, query, keys, request, StoredRecording.model_validate)
