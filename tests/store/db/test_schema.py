import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from beatfold.store.db import schema
from beatfold.store.db.database import connect
from beatfold.store.db.errors import DatabaseError
from beatfold.store.db.tables import complete_metadata

CATALOGUE = """
SELECT concat_ws(' ', table_name, column_name, udt_name, is_nullable, column_default, is_identity)
FROM information_schema.columns WHERE table_schema = 'public'
UNION ALL
SELECT concat_ws(' ', conrelid::regclass, conname, pg_get_constraintdef(oid))
FROM pg_constraint WHERE connamespace = 'public'::regnamespace
UNION ALL
SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
"""


def catalogue(connection):
    return {line for line in connection.scalars(text(CATALOGUE)) if "alembic_version" not in line}


def test_the_revisions_build_what_the_tables_declare(connection, new_database):
    declared = connect(new_database(migrated=False))
    with declared.begin() as other:
        complete_metadata().create_all(other)
        assert catalogue(connection) == catalogue(other)
    declared.dispose()


def test_an_empty_database_is_told_to_migrate(new_database):
    engine = connect(new_database(migrated=False))
    with engine.begin() as connection:
        with pytest.raises(DatabaseError, match="beatfold migrate"):
            schema.check(connection)
        schema.upgrade(connection)
        schema.upgrade(connection)
        schema.check(connection)
    engine.dispose()


@pytest.mark.parametrize("step", [schema.check, schema.upgrade])
def test_a_database_from_a_newer_release_is_left_alone(connection, step):
    connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(DatabaseError, match="newer release"):
        step(connection)


def test_samples_analyses_and_the_audit_log_cannot_be_changed(connection):
    for table, column in [("containers", "content"), ("analyses", "markers"), ("audit_log", "actor")]:
        changes = [f"UPDATE {table} SET {column} = NULL", f"DELETE FROM {table}", f"TRUNCATE {table} CASCADE"]
        for change in changes:
            with pytest.raises(IntegrityError, match="append-only"), connection.begin_nested():
                connection.execute(text(change))
