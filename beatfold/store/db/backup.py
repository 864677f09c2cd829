"""The whole database as one file, and back.

A backup is a ZIP archive: `manifest.json`, and for each table its rows in Postgres's binary COPY format.
It holds no SQL, so restoring runs nothing from the file. The schema comes from this release's revisions.
"""

import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Literal

import psycopg
from psycopg import sql
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, Engine, MetaData, Table, exists, func, select, text

from beatfold import __version__
from beatfold.errors import BeatfoldError, FormatError
from beatfold.store.auth import audit
from beatfold.store.db import schema
from beatfold.store.db.database import driver_cursor
from beatfold.store.db.errors import DatabaseError
from beatfold.store.db.tables import complete_metadata

_MANIFEST = "manifest.json"
_CHUNK_BYTES = 1 << 20
# They list the processes and browsers that are there now, which a restored database does not have.
_TRANSIENT_TABLES = {"workers", "sessions", "schema_revisions"}
_COMPRESSED_ALREADY = {"containers", "models"}

# Called with each table's name and the bytes that were just moved.
Progress = Callable[[str, int], None]


class SavedTable(BaseModel):
    columns: list[str]
    rows: int
    # The last id that each numbered column gave out. That row may be gone, and its id must not return.
    last_ids: dict[str, int]


class Manifest(BaseModel):
    format: Literal["beatfold-backup-1"] = "beatfold-backup-1"
    release: str
    revision: str
    created_at: datetime
    tables: dict[str, SavedTable]


def back_up(engine: Engine, path: Path, progress: Progress = lambda *_: None) -> Manifest:
    """Write one consistent snapshot while the service runs. The file appears only when it is whole."""
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        revision = schema.current_revision(connection)
        if revision is None:
            raise DatabaseError("the database has no Beatfold tables, so there is nothing to back up")
        schema.refuse_newer(revision)

        with _new_file(path) as file, zipfile.ZipFile(file, "w", compresslevel=1) as archive:
            created_at = datetime.now(UTC)
            tables = {
                table.name: _save(connection, table, archive, progress) for table in _tables(connection)
            }
            manifest = Manifest(release=__version__, revision=revision, created_at=created_at, tables=tables)
            archive.writestr(_MANIFEST, manifest.model_dump_json(indent=2))
    return manifest


def read_manifest(path: Path) -> Manifest:
    with _reading(path) as archive:
        manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
    if manifest.revision not in schema.revisions():
        raise FormatError(
            f"{path} was made by Beatfold {manifest.release}; restore it with that or a later one"
        )
    return manifest


def restore(engine: Engine, path: Path, *, actor: str, progress: Progress = lambda *_: None) -> Manifest:
    """Fill an empty database and migrate it, all or nothing."""
    manifest = read_manifest(path)
    with engine.begin() as connection, _reading(path) as archive:
        _refuse_used(connection)
        found = schema.current_revision(connection)
        schema.refuse_newer(found)
        if found and schema.revisions().index(found) > schema.revisions().index(manifest.revision):
            raise DatabaseError(
                "the backup is older than this database's schema; restore into a new database"
            )
        schema.upgrade(connection, manifest.revision)

        for table in _tables(connection):
            _load(connection, table, manifest.tables[table.name], archive, progress)

        schema.upgrade(connection)
        audit.record(connection, actor, "database.restore", manifest.created_at.isoformat())
    return manifest


def _tables(connection: Connection) -> list[Table]:
    """Our tables as this database has them, each after those that it refers to."""
    ours = set(complete_metadata().tables) - _TRANSIENT_TABLES
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name in ours)
    return found.sorted_tables


def _save(connection: Connection, table: Table, archive: zipfile.ZipFile, progress: Progress) -> SavedTable:
    columns = [column.name for column in table.columns if column.computed is None]
    archive.compression = zipfile.ZIP_STORED if table.name in _COMPRESSED_ALREADY else zipfile.ZIP_DEFLATED

    with (
        driver_cursor(connection) as cursor,
        archive.open(f"{table.name}.copy", "w", force_zip64=True) as member,
    ):
        with cursor.copy(_copy(table, columns, "TO STDOUT")) as copy:
            for row in copy:
                progress(table.name, member.write(row))
        rows = cursor.rowcount

    last_ids = {}
    for column in table.columns:
        if column.identity is not None:
            last = text("SELECT pg_sequence_last_value(pg_get_serial_sequence(:table, :column))")
            if last_id := connection.scalar(last, {"table": table.name, "column": column.name}):
                last_ids[column.name] = last_id
    return SavedTable(columns=columns, rows=rows, last_ids=last_ids)


def _load(
    connection: Connection, table: Table, saved: SavedTable, archive: zipfile.ZipFile, progress: Progress
) -> None:
    with driver_cursor(connection) as cursor, archive.open(f"{table.name}.copy") as member:
        with cursor.copy(_copy(table, saved.columns, "FROM STDIN")) as copy:
            while chunk := member.read(_CHUNK_BYTES):
                copy.write(chunk)
                progress(table.name, len(chunk))
        if cursor.rowcount != saved.rows:
            raise FormatError(f"the backup has {cursor.rowcount} rows of {table.name}, expected {saved.rows}")
        cursor.execute(sql.SQL("ANALYZE {}").format(sql.Identifier(table.name)))

    for column, last_id in saved.last_ids.items():
        connection.execute(select(func.setval(func.pg_get_serial_sequence(table.name, column), last_id)))


def _refuse_used(connection: Connection) -> None:
    for table in _tables(connection):
        connection.execute(text(f'LOCK TABLE "{table.name}" IN EXCLUSIVE MODE'))
        if connection.scalar(select(exists().select_from(table))):
            raise DatabaseError(f"the database is not empty ({table.name} has rows); restore into a new one")


def _copy(table: Table, columns: list[str], direction: Literal["TO STDOUT", "FROM STDIN"]) -> sql.Composed:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {} (FORMAT binary)").format(
        sql.Identifier(table.name), names, sql.SQL(direction)
    )


@contextmanager
def _new_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that only its owner can read, since a backup holds the webhooks' secrets."""
    try:
        if path.exists():
            raise BeatfoldError(f"{path} exists already; give a new file's name")

        descriptor, unfinished = tempfile.mkstemp(prefix=".beatfold-", suffix=".unfinished", dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                yield file
                file.flush()
                os.fsync(descriptor)
            Path(unfinished).replace(path)
        finally:
            Path(unfinished).unlink(missing_ok=True)
    except OSError as error:
        raise BeatfoldError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def _reading(path: Path) -> Iterator[zipfile.ZipFile]:
    damage = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, ValidationError)
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except OSError as error:
        raise BeatfoldError(f"cannot read {path}: {error.strerror}") from error
    except (*damage, psycopg.DataError, psycopg.IntegrityError) as error:
        raise FormatError(f"{path} is damaged, or is not a Beatfold backup; nothing was restored") from error
