"""Migrating a database that is in use."""

import re
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest
from sqlalchemy import text

from beatfold.store.db import indexes, locks, schema
from beatfold.store.db.database import connect
from beatfold.store.db.errors import DatabaseError

RELEASED = "0003"

# They grow with every recording, or with every day of every animal.
LARGE_TABLES = ["recordings", "containers", "analyses", "history", "outbox", "daily_values", "daily_index"]
READS_AND_REWRITES = text("""
    SELECT relname, seq_scan + coalesce(idx_scan, 0), pg_relation_filenode(relid)
    FROM pg_stat_xact_user_tables WHERE relname = ANY(:tables)
""")
UPLOAD = text("""
    WITH new AS (INSERT INTO recordings (id, origin_key, recorded_at, duration_s) VALUES (:id, '', now(), 1))
    INSERT INTO outbox (recording_id, priority) VALUES (:id, 0)
""")


@pytest.fixture
def released(new_database):
    engine = connect(new_database(migrated=False))
    with engine.begin() as connection:
        schema.upgrade(connection, RELEASED)
    yield engine
    engine.dispose()


def upload(engine):
    with engine.begin() as connection:
        connection.execute(text("SET LOCAL lock_timeout = '60s'"))
        connection.execute(UPLOAD, {"id": uuid4()})


def test_no_revision_reads_or_rewrites_a_large_table(released):
    """It would do so under a lock that stops uploads. Declare an index in `tables/` alone."""
    for revision in schema.revisions()[3:]:
        with released.begin() as connection:
            before = set(connection.execute(READS_AND_REWRITES, {"tables": LARGE_TABLES}))
            schema.upgrade(connection, revision)
            assert set(connection.execute(READS_AND_REWRITES, {"tables": LARGE_TABLES})) == before, revision


def test_every_revision_says_which_releases_can_run_on_it(sql):
    assert sql("SELECT revision FROM schema_revisions ORDER BY revision") == schema.revisions()[3:]
    assert set(sql("SELECT compatible_with FROM schema_revisions")) <= set(schema.revisions())
    assert all(re.fullmatch(r"\d{4}", revision) for revision in schema.revisions())


def test_uploads_go_on_while_migrations_wait_for_a_dump(released, eventually, caplog):
    with ThreadPoolExecutor() as pool, released.connect() as dump:
        dump.execute(text("LOCK TABLE recordings, outbox IN ACCESS SHARE MODE"))
        migrations = [pool.submit(schema.migrate, released) for _ in range(2)]
        eventually(lambda: upload(released) or "waiting for a long transaction" in caplog.text)
        assert not any(each.done() for each in migrations)

        dump.rollback()
        assert {each.result() for each in migrations} == {schema.revisions()[-1]}

    with released.connect() as connection:
        assert indexes.are_finished(connection)


def test_a_current_database_does_not_wait_for_a_backup(engine):
    with locks.holding(engine, schema.LOCK, shared=True):
        assert schema.migrate(engine) == schema.revisions()[-1]


def test_an_index_is_built_beside_uploads_and_again_after_an_interruption(engine, sql, eventually):
    sql("DROP INDEX recordings_origin_key_idx")
    building = "SELECT pid FROM pg_stat_progress_create_index WHERE datname = current_database()"

    with ThreadPoolExecutor() as pool, engine.connect() as slow_upload:
        slow_upload.execute(UPLOAD, {"id": uuid4()})
        migration = pool.submit(schema.migrate, engine)
        eventually(lambda: sql("SELECT 1 FROM pg_index WHERE NOT indisvalid"))
        upload(engine)
        sql("SELECT pg_cancel_backend(:pid)", pid=eventually(lambda: sql(building))[0])
        assert migration.exception()

    schema.migrate(engine)
    assert sql("SELECT indisvalid FROM pg_index WHERE indexrelid = 'recordings_origin_key_idx'::regclass")[0]


@pytest.mark.parametrize(("compatible_with", "runs"), [(RELEASED, True), ("9998", False), (None, False)])
def test_a_release_runs_on_a_later_schema_only_if_that_says_so(
    engine, connection, sql, compatible_with, runs
):
    sql("UPDATE alembic_version SET version_num = '9999'")
    if compatible_with:
        sql("INSERT INTO schema_revisions VALUES ('9999', :oldest)", oldest=compatible_with)

    if runs:
        schema.check(connection)
        assert schema.migrate(engine) == "9999"
    else:
        for step in (lambda: schema.check(connection), lambda: schema.migrate(engine)):
            with pytest.raises(DatabaseError, match="newer release"):
                step()
