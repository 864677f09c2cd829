"""Containers in a backup or an archive: the rows of `containers` in Postgres's binary COPY format.

Objects are written as such rows too, so a file can be restored into any place, whichever it came from.
"""

import struct
from collections.abc import Callable, Generator, Iterator
from typing import IO
from uuid import UUID

from sqlalchemy import Connection, Select, select

from beatfold.store.db.copying import copy_out
from beatfold.store.db.errors import DamagedSamplesError
from beatfold.store.db.tables import core
from beatfold.store.db.tables.samples import sample_objects, sample_stores
from beatfold.store.samples import containers, stores
from beatfold.store.samples.containers import Container, StoredObject

COLUMNS = ["recording_id", "content"]

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_ROW_START = struct.Struct(">hi16si")  # the number of fields, the id's length, the id, the content's length
_ID_BYTES = 16
_ROWS_A_FETCH = 1000


def from_postgres(connection: Connection, ids: Select[UUID] | None = None) -> Generator[Container]:
    query = select(*(core.containers.c[name] for name in COLUMNS))
    if ids is not None:
        query = query.where(core.containers.c.recording_id.in_(ids))
    with copy_out(connection, query) as copy:
        copy.set_types(["uuid", "bytea"])
        yield from copy.rows()


def from_stores(
    connection: Connection, on_damage: Callable[[DamagedSamplesError], None], ids: Select[UUID] | None = None
) -> Generator[Container]:
    """Hold `orphans.LOCK` meanwhile, so that no object of the connection's snapshot is deleted."""
    query = select(
        sample_objects.c.recording_id, sample_stores.c.url, *sample_objects.c["key", "byte_count", "sha256"]
    ).join_from(sample_objects, sample_stores, sample_objects.c.store_id == sample_stores.c.id)
    if ids is not None:
        query = query.where(sample_objects.c.recording_id.in_(ids))
    configured = stores.configured_url(connection)

    def fetch(stored: StoredObject) -> Container | None:
        try:
            return stored.recording_id, containers.fetch_anywhere(stored, configured)
        except DamagedSamplesError as error:
            on_damage(error)
            return None

    with connection.execute(query.execution_options(yield_per=_ROWS_A_FETCH)) as rows:
        for batch in stores.batches(StoredObject(*row) for row in rows):
            yield from filter(None, stores.in_parallel(fetch, batch))


def write(file: IO[bytes], found: Iterator[Container], progress: Callable[[int], None]) -> int:
    """Returns the number of rows."""
    rows = 0
    file.write(_HEADER)
    for recording_id, content in found:
        file.write(_ROW_START.pack(len(COLUMNS), _ID_BYTES, recording_id.bytes, len(content)))
        progress(file.write(content))
        rows += 1
    file.write(_TRAILER)
    return rows


def read(file: IO[bytes], progress: Callable[[int], None]) -> Iterator[Container]:
    """Raises `EOFError` for anything but whole rows."""
    if file.read(len(_HEADER)) != _HEADER:
        raise EOFError
    while (start := file.read(_ROW_START.size)) != _TRAILER:
        if len(start) < _ROW_START.size:
            raise EOFError
        fields, id_bytes, recording_id, byte_count = _ROW_START.unpack(start)
        if (fields, id_bytes) != (len(COLUMNS), _ID_BYTES) or byte_count < 0:
            raise EOFError
        if len(content := file.read(byte_count)) < byte_count:
            raise EOFError
        progress(byte_count)
        yield UUID(bytes=recording_id), content
