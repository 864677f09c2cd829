"""Writing and reading a recording's container, wherever it is kept.

A container is a row of `containers`, or an object that a row of `sample_objects` names. An object is written
in three steps, so that a crash at any point loses nothing and leaves nothing for good:

1. Its key is committed as an orphan, which the workers would delete after a while.
2. The recording's own transaction removes that row, which locks it, and then writes the object.
3. That transaction commits. If it does not, the orphan's row is back.
"""

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, Engine, insert

from beatfold.errors import FormatError
from beatfold.formats import container
from beatfold.store.db.database import driver_cursor
from beatfold.store.db.errors import DamagedSamplesError, NotFoundError, StoreOutageError
from beatfold.store.db.tables.samples import sample_objects
from beatfold.store.samples import orphans, stores

# A recording's id and its container.
Container = tuple[UUID, bytes]

_RESERVED = "beatfold_reserved_key"

# In binary: as hex text the bytes would cost both sides five times the CPU.
_INSERT = "INSERT INTO containers (recording_id, content) VALUES (%s, %b)"
_LOCATE = """
    SELECT content, url, key, byte_count, sha256
    FROM (SELECT %s::uuid AS recording_id) AS wanted
    LEFT JOIN containers USING (recording_id)
    LEFT JOIN sample_objects USING (recording_id)
    LEFT JOIN sample_stores ON sample_stores.id = store_id
"""


@dataclass(frozen=True)
class StoredObject:
    recording_id: UUID
    url: str
    key: str
    byte_count: int
    sha256: bytes


@contextmanager
def uploading(engine: Engine, recording_id: UUID) -> Iterator[Connection]:
    """A transaction that may write this recording's container, with its key reserved beforehand.

    Any transaction can call `write`, but it then needs a second connection for step 1. Behind a pooler with
    few connections, a burst of uploads would each hold one and wait for another.
    """
    url = stores.configured_url(engine)
    if url is None:
        with engine.begin() as connection:
            yield connection
        return

    with engine.connect() as connection:
        key = new_key(recording_id)
        with connection.begin():
            store_id = orphans.reserve(connection, url, [key])
        with connection.execution_options(**{_RESERVED: {recording_id: (store_id, key)}}).begin():
            orphans.adopt(connection, store_id, [key])
            yield connection


def write(connection: Connection, new: Sequence[Container]) -> None:
    """Store containers where the connection's engine says. They are durable once the transaction commits."""
    url = stores.configured_url(connection)
    if url is None:
        for each in new:
            connection.exec_driver_sql(_INSERT, each)
    elif new:
        with stores.failing_fast(url):
            store_id, keys = _keys_for(connection, url, [recording_id for recording_id, _ in new])
            put_objects(connection, url, store_id, keys, new)


def _keys_for(connection: Connection, url: str, ids: list[UUID]) -> tuple[int, list[str]]:
    reserved = connection.get_execution_options().get(_RESERVED, {})
    if list(reserved) == ids:
        store_id, key = reserved.pop(ids[0])
        return store_id, [key]

    keys = [new_key(recording_id) for recording_id in ids]
    with connection.engine.begin() as apart:
        store_id = orphans.reserve(apart, url, keys)
    orphans.adopt(connection, store_id, keys)
    return store_id, keys


def put_objects(
    connection: Connection, url: str, store_id: int, keys: Sequence[str], new: Sequence[Container]
) -> None:
    """Write the objects and their rows. It is for the caller to delete them if it does not commit."""
    store = stores.open_store(url)

    def put(place: int) -> dict[str, Any]:
        (recording_id, content), key = new[place], keys[place]
        store.put(key, content)
        described = {"byte_count": len(content), "sha256": hashlib.sha256(content).digest()}
        return {"recording_id": recording_id, "store_id": store_id, "key": key, **described}

    connection.execute(insert(sample_objects), stores.in_parallel(put, list(range(len(new)))))


def new_key(recording_id: UUID) -> str:
    """No key is used twice, so a write or a delete that arrives late can never harm a later attempt."""
    return f"{recording_id.hex[:3]}/{recording_id}.{secrets.token_hex(4)}{container.SUFFIX}"


def read(connection: Connection, recording_id: UUID) -> bytes:
    """The container as it arrived. Raises `StoreOutageError`, or `DamagedSamplesError` if it has changed."""
    place = locate(connection, recording_id)
    while isinstance(place, StoredObject):
        try:
            return fetch_anywhere(place, stores.configured_url(connection))
        except DamagedSamplesError:
            tried, place = place, locate(connection, recording_id)  # it may have been moved meanwhile
            if place == tried:
                raise

    try:
        container.verify(place)
    except FormatError as error:
        raise DamagedSamplesError(recording_id, f"Postgres: {error}") from error
    return place


def locate(connection: Connection, recording_id: UUID) -> bytes | StoredObject:
    """The container itself if Postgres has it."""
    with driver_cursor(connection) as cursor:
        content, *described = cursor.execute(_LOCATE, [recording_id], binary=True).fetchall()[0]
    if content is not None:
        return bytes(content)
    if described[0] is None:
        raise NotFoundError("recording", recording_id)
    return StoredObject(recording_id, *described)


def fetch(stored: StoredObject) -> bytes:
    with stores.failing_fast(stored.url) as store:
        content = store.get(stored.key)
    if content is None:
        raise DamagedSamplesError(stored.recording_id, f"{stored.url}: {stored.key} is missing")
    if hashlib.sha256(content).digest() != stored.sha256:
        raise DamagedSamplesError(stored.recording_id, f"{stored.url}: {stored.key} has changed")
    return content


def fetch_anywhere(stored: StoredObject, configured_url: str | None) -> bytes:
    """Try the configured store too, since a folder or a bucket may have been renamed or copied."""
    try:
        return fetch(stored)
    except (DamagedSamplesError, StoreOutageError):
        if configured_url and configured_url != stored.url:
            with suppress(DamagedSamplesError, StoreOutageError):
                return fetch(replace(stored, url=configured_url))
        raise
