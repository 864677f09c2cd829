"""The slow part of a migration: building the declared indexes, and validating new constraints."""

import logging
import re

from sqlalchemy import Connection, Engine, Index, text
from sqlalchemy.schema import CreateIndex

from beatfold.store.db.database import lift_timeouts
from beatfold.store.db.tables import complete_metadata

log = logging.getLogger(__name__)

_VALID_INDEXES = text("""
    SELECT relname FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
    WHERE indisvalid AND indrelid IN (SELECT to_regclass(name) FROM unnest(CAST(:tables AS text[])) AS name)
""")
_VALIDATIONS = text("""
    SELECT 'ALTER TABLE ' || conrelid::regclass || ' VALIDATE CONSTRAINT ' || quote_ident(conname)
    FROM pg_constraint
    WHERE NOT convalidated
        AND conrelid IN (SELECT to_regclass(name) FROM unnest(CAST(:tables AS text[])) AS name)
""")


def missing(connection: Connection) -> list[Index]:
    """The declared indexes that the database lacks. One whose build was interrupted counts as missing."""
    tables = complete_metadata().tables
    valid = set(connection.scalars(_VALID_INDEXES, {"tables": list(tables)}))
    declared = (index for table in tables.values() for index in table.indexes)
    return [index for index in declared if _name(connection, index).strip('"') not in valid]


def are_finished(connection: Connection) -> bool:
    return not missing(connection) and not _validations(connection)


def finish(connection: Connection) -> None:
    """In the caller's transaction, which blocks writes until it ends."""
    for index in missing(connection):
        connection.execute(CreateIndex(index))
    for statement in _validations(connection):
        connection.exec_driver_sql(statement)


def finish_online(engine: Engine) -> None:
    """While other sessions go on writing."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        # A concurrent build cannot run in a transaction, so this has to be a setting of the session.
        # Behind a pooler it would stay with the server's connection, and reach other clients.
        if not connection.info["pooled"]:
            lift_timeouts(connection, scope="SESSION")
        try:
            for index in missing(connection):
                log.info("building the index %s", _name(connection, index))
                create = str(CreateIndex(index).compile(connection))
                connection.exec_driver_sql(f"DROP INDEX CONCURRENTLY IF EXISTS {_name(connection, index)}")
                connection.exec_driver_sql(re.sub(r"\bINDEX\b", "INDEX CONCURRENTLY", create, count=1))
            for statement in _validations(connection):
                connection.exec_driver_sql(statement)
        finally:
            connection.invalidate()


def _name(connection: Connection, index: Index) -> str:
    """As it is written in SQL. A long name is shortened."""
    return connection.dialect.identifier_preparer.format_index(index)


def _validations(connection: Connection) -> list[str]:
    return list(connection.scalars(_VALIDATIONS, {"tables": list(complete_metadata().tables)}))
