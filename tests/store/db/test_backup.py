import json
import zipfile

import pytest
from sqlalchemy import text

from beatfold.errors import BeatfoldError, FormatError
from beatfold.store.auth import tokens
from beatfold.store.db import schema
from beatfold.store.db.backup import back_up, restore
from beatfold.store.db.database import connect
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
        animals.create(connection, animals.NewAnimal(id="A"))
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
