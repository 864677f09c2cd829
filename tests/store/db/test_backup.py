import json
import os
import signal
import subprocess
import sys
import time
import zipfile

import pytest
from sqlalchemy import make_url, text

from beatfold.errors import BeatfoldError, FormatError
from beatfold.store.auth import tokens
from beatfold.store.db import backup, schema
from beatfold.store.db.backup import back_up, restore
from beatfold.store.db.database import connect, url_of
from beatfold.store.db.errors import DatabaseError
from beatfold.store.db.tables import complete_metadata
from beatfold.store.registry import animals


@pytest.fixture
def target(new_database):
    engine = connect(new_database(migrated=False))
    yield engine
    engine.dispose()


def contents(engine):
    with engine.connect() as connection:
        return {
            table: set(connection.scalars(text(f"SELECT whole::text FROM {table} AS whole")))
            for table in complete_metadata().tables
        }


def test_a_round_trip_keeps_every_row_of_every_table(engine, target, fill_study, tmp_path):
    fill_study("é")
    back_up(engine, tmp_path / "backup")
    restore(target, tmp_path / "backup", actor="test")

    before, after = contents(engine), contents(target)
    (added,) = after["audit_log"] - before["audit_log"]
    after["audit_log"].remove(added)
    assert after == before and "database.restore" in added
    assert sum(map(bool, before.values())) >= 18
    assert (tmp_path / "backup").stat().st_mode & 0o777 == 0o600

    with target.begin() as connection:
        assert tokens.create(connection, tokens.NewToken(role="admin")).id == len(before["tokens"]) + 1


def test_a_backup_is_one_moment_while_uploads_go_on(engine, target, store_result, tmp_path):
    store_result("A")
    arrived = []

    def upload_meanwhile(table, _):
        if table not in arrived:
            arrived.append(table)
            store_result(f"late {len(arrived)}")

    back_up(engine, tmp_path / "backup", upload_meanwhile)
    restore(target, tmp_path / "backup", actor="test")
    assert [len(contents(target)[table]) for table in ("animals", "recordings", "analyses")] == [1, 1, 1]


def test_a_backup_of_an_earlier_schema_is_migrated(new_database, target, tmp_path):
    old = connect(new_database(migrated=False))
    with old.begin() as connection:
        schema.upgrade(connection, "0001")
        connection.execute(text("INSERT INTO studies (id) VALUES ('default')"))
        connection.execute(text("INSERT INTO animals (id, study_id) VALUES ('A', 'default')"))
    back_up(old, tmp_path / "backup")
    old.dispose()

    restore(target, tmp_path / "backup", actor="test")
    with target.connect() as connection:
        schema.check(connection)
        assert animals.get(connection, "A").study == "default"


def test_neither_a_file_nor_a_database_is_overwritten(engine, store_result, tmp_path):
    store_result("A")
    back_up(engine, tmp_path / "backup")

    with pytest.raises(BeatfoldError, match="exists already"):
        back_up(engine, tmp_path / "backup")
    with pytest.raises(BeatfoldError, match="cannot write"):
        back_up(engine, tmp_path / "nowhere" / "backup")
    with pytest.raises(DatabaseError, match="not empty"):
        restore(engine, tmp_path / "backup", actor="test")


def test_an_interrupted_backup_leaves_no_file(engine, tmp_path):
    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    with pytest.raises(BeatfoldError, match="No space left"):
        back_up(engine, tmp_path / "backup", fill_the_disk)
    assert not list(tmp_path.iterdir())


def test_a_damaged_backup_restores_nothing(engine, target, store_result, tmp_path):
    store_result("A")
    manifest = back_up(engine, tmp_path / "backup").model_dump(mode="json")
    whole = (tmp_path / "backup").read_bytes()
    sample = whole.index(b"BEATFOLD") + 600

    for damaged in (b"", whole[:-100], whole[:sample] + bytes([whole[sample] ^ 1]) + whole[sample + 1 :]):
        (tmp_path / "damaged").write_bytes(damaged)
        with pytest.raises(FormatError, match="damaged"):
            restore(target, tmp_path / "damaged", actor="test")

    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest | {"revision": "9999", "release": "9.0"}))
    with pytest.raises(FormatError, match=r"Beatfold 9\.0"):
        restore(target, tmp_path / "newer", actor="test")

    with target.connect() as connection:
        assert schema.current_revision(connection) is None


def test_a_backup_accounts_for_every_table_and_sequence(engine, sql, tmp_path):
    saved = back_up(engine, tmp_path / "backup").tables
    tables = sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    assert sorted(tables) == sorted([*saved, *backup.LEFT_OUT, "alembic_version"])

    # Only the sequence of an identity column is carried over.
    others = "SELECT relname FROM pg_class WHERE relkind = 'S' AND oid NOT IN ({})"
    assert sql(others.format("SELECT objid FROM pg_depend WHERE deptype = 'i'")) == []


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept_and_a_new_name_is_synced(
    engine, tmp_path, monkeypatch, has_hard_links
):
    def refuse(*_):
        raise PermissionError

    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    if not has_hard_links:
        monkeypatch.setattr("pathlib.Path.hardlink_to", refuse)

    with pytest.raises(BeatfoldError, match="exists already"):
        back_up(engine, tmp_path / "theirs", lambda *_: (tmp_path / "theirs").write_text("theirs"))
    back_up(engine, tmp_path / "ours")

    assert sorted(path.name for path in tmp_path.iterdir()) == ["ours", "theirs"]
    assert (tmp_path / "theirs").read_text() == "theirs"
    assert synced[-2:] == [(tmp_path / "ours").stat().st_ino, tmp_path.stat().st_ino]


def test_a_role_that_only_owns_the_database_can_do_everything_despite_its_timeouts(
    postgres, new_database, tmp_path
):
    role = f"owner_{os.getpid()}"
    urls = [make_url(new_database(migrated=False)) for _ in range(2)]
    with postgres.connect() as server:
        server.exec_driver_sql(f"CREATE ROLE {role} LOGIN")
        for name in ("statement_timeout", "idle_in_transaction_session_timeout"):
            server.exec_driver_sql(f"ALTER ROLE {role} SET {name} = '1s'")
        for url in urls:
            server.exec_driver_sql(f"ALTER DATABASE {url.database} OWNER TO {role}")
    source, target = (connect(url.set(username=role)) for url in urls)

    schema.migrate(source)
    pauses = iter([1.2])
    back_up(source, tmp_path / "backup", lambda *_: time.sleep(next(pauses, 0)))
    restore(target, tmp_path / "backup", actor="test")
    assert len(contents(target)["audit_log"]) == 1
    source.dispose(), target.dispose()


def start(*arguments, url, **options):
    command = [sys.executable, "-m", "beatfold_cli", *arguments]
    return subprocess.Popen(command, env=os.environ | {"BEATFOLD_DATABASE_URL": url}, **options)


def test_a_backup_goes_through_a_pipe_into_another_database(database_url, target, put):
    put()
    with start("backup", "-", url=database_url, stdout=subprocess.PIPE) as source:
        assert start("restore", "-", url=url_of(target), stdin=source.stdout).wait() == 0
    assert source.returncode == 0 and len(contents(target)["containers"]) == 1


def test_a_closed_terminal_leaves_no_unfinished_file(database_url, connection, eventually, tmp_path):
    connection.execute(text("LOCK TABLE containers"))
    with start(
        "backup",
        tmp_path / "backup",
        url=database_url,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as command:
        eventually(lambda: list(tmp_path.iterdir()))
        command.send_signal(signal.SIGHUP)
    assert command.returncode == 128 + signal.SIGHUP and not list(tmp_path.iterdir())
