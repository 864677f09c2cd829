"""Bringing a database to this release's schema, and checking that it is there."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from beatfold.installation import ROOT
from beatfold.store.db import locks
from beatfold.store.db.errors import DatabaseError


def revisions() -> list[str]:
    """Every revision that this release knows, oldest first."""
    newest_first = ScriptDirectory.from_config(_config()).walk_revisions()
    return [script.revision for script in newest_first][::-1]


def current_revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Apply the missing revisions in the caller's transaction. Processes that race take turns."""
    locks.hold(connection, "schema")
    refuse_newer(current_revision(connection))

    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def check(connection: Connection) -> None:
    found, expected = current_revision(connection), revisions()[-1]
    refuse_newer(found)
    if found != expected:
        state = f"is at revision {found}, expected {expected}" if found else "has no Beatfold tables"
        raise DatabaseError(f"the database {state}; run `beatfold migrate`")


def refuse_newer(found: str | None) -> None:
    if found is not None and found not in revisions():
        raise DatabaseError(f"the database is at revision {found}, which needs a newer release of Beatfold")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(ROOT / "migrations").replace("%", "%%"))
    return config
