"""Bringing a database to this release's schema, and checking that this release can run on it.

A revision changes only Postgres's catalogue, so its locks last for milliseconds. Work that reads a whole
table follows from the declared tables, and is done after the revisions with locks that let writes through:
building the indexes that are missing, and validating constraints that were added as NOT VALID.
"""

import logging
import time
from collections.abc import Callable
from functools import cache, partial

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import Script, ScriptDirectory
from psycopg.errors import DeadlockDetected, LockNotAvailable
from sqlalchemy import Connection, Engine, exc, func, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.installation import ROOT
from beatfold.retry import Backoff
from beatfold.store.db import indexes, locks
from beatfold.store.db.database import lift_timeouts
from beatfold.store.db.errors import DatabaseError
from beatfold.store.db.tables.schema import schema_revisions

log = logging.getLogger(__name__)

# Migrations hold this lock alone. Backups share it.
LOCK = "schema"

# Every later query on a table queues behind a revision that waits to lock it. So a revision waits only this
# long, then rolls back and tries again after a pause.
LOCK_TIMEOUT_MS = 100
RETRY = Backoff(first_s=0.2, longest_s=2.0)
_REPEAT_LOG_S = 60.0


def revisions() -> list[str]:
    """Every revision that this release knows, oldest first."""
    return list(_scripts())


def current_revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def migrate(engine: Engine) -> str:
    """Migrate a database that may be in use, and return its revision. It can be interrupted and run again.

    A later schema on which this release can run is left as it is. Processes that race take turns.
    """
    with engine.begin() as connection:
        if found := _finished_revision(connection):
            return found

    waiting = _WaitLog()
    with locks.holding(engine, LOCK, on_wait=partial(waiting.note, "a backup or another migration")):
        with engine.begin() as connection:
            if found := _finished_revision(connection):
                return found
            missing = _revisions_after(current_revision(connection))

        if missing == revisions():  # nothing can be using it yet
            with engine.begin() as connection:
                for revision in missing:
                    _apply(connection, revision)
                indexes.finish(connection)
        else:
            for revision in missing:
                _retry_locks(engine, partial(_apply, revision=revision), waiting)
            indexes.finish_online(engine)
    return revisions()[-1]


def upgrade(connection: Connection, revision: str | None = None) -> None:
    """Migrate a database that nothing else uses, all in the caller's transaction."""
    locks.hold(connection, LOCK)
    found = current_revision(connection)
    refuse_newer(found)

    last = revision or revisions()[-1]
    for each in _revisions_after(found):
        if each <= last:
            _apply(connection, each)
    if revision is None:
        indexes.finish(connection)


def check(connection: Connection) -> None:
    """Raise `DatabaseError` unless the schema is this release's, or a later one that is compatible."""
    found, own = current_revision(connection), revisions()[-1]
    if _is_later_and_compatible(connection, found):
        return

    refuse_newer(found)
    if found != own:
        state = f"is at revision {found}, expected {own}" if found else "has no Beatfold tables"
        raise DatabaseError(f"the database {state}; run `beatfold migrate`")
    if any(index.unique for index in indexes.missing(connection)):
        raise DatabaseError("the database's last migration has not finished; run `beatfold migrate`")


def refuse_newer(found: str | None) -> None:
    if found is not None and found not in revisions():
        raise DatabaseError(f"the database is at revision {found}, which needs a newer release of Beatfold")


def _is_later_and_compatible(connection: Connection, found: str | None) -> bool:
    if found is None or found in revisions():
        return False
    if connection.scalar(select(func.to_regclass(schema_revisions.name))) is None:
        return False
    oldest = select(schema_revisions.c.compatible_with).where(schema_revisions.c.revision == found)
    return connection.scalar(oldest) in revisions()


def _finished_revision(connection: Connection) -> str | None:
    """The database's revision, if this release has nothing to do to it."""
    found = current_revision(connection)
    if _is_later_and_compatible(connection, found):
        return found
    refuse_newer(found)
    return found if found == revisions()[-1] and indexes.are_finished(connection) else None


def _revisions_after(found: str | None) -> list[str]:
    return revisions()[revisions().index(found) + 1 :] if found else revisions()


def _apply(connection: Connection, revision: str) -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)

    if oldest := getattr(_scripts()[revision].module, "compatible_with", None):
        connection.execute(insert(schema_revisions).values(revision=revision, compatible_with=oldest))


class _WaitLog:
    """Says what a migration waits for, once a minute."""

    def __init__(self) -> None:
        self._next_at = time.monotonic() + 1.0

    def note(self, cause: str) -> None:
        if time.monotonic() >= self._next_at:
            self._next_at = time.monotonic() + _REPEAT_LOG_S
            log.warning("the migration is waiting for %s to end; uploads go on meanwhile", cause)


def _retry_locks(engine: Engine, change: Callable[[Connection], None], waiting: _WaitLog) -> None:
    failures = 0
    while True:
        try:
            with engine.begin() as connection:
                lift_timeouts(connection)
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {LOCK_TIMEOUT_MS}")
                return change(connection)
        except exc.OperationalError as error:
            if not isinstance(error.orig, LockNotAvailable | DeadlockDetected):
                raise
        failures += 1
        waiting.note("a long transaction, such as a dump or a vacuum,")
        time.sleep(RETRY.wait_s(failures))


@cache
def _scripts() -> dict[str, Script]:
    newest_first = list(ScriptDirectory.from_config(_config()).walk_revisions())
    return {script.revision: script for script in reversed(newest_first)}


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(ROOT / "migrations").replace("%", "%%"))
    return config
