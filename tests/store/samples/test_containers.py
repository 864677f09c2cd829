"""One suite, which runs on Postgres, a folder and S3."""

import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest
from fastapi.testclient import TestClient

from beatfold.errors import FormatError, SettingsError
from beatfold.formats import container
from beatfold.recording import Channel, FileOrigin, Recording
from beatfold.settings import Settings, load
from beatfold.store.auth import tokens
from beatfold.store.db import backup
from beatfold.store.db.database import connect
from beatfold.store.db.errors import ConflictError, StoreOutageError
from beatfold.store.jobs import claims
from beatfold.store.metrics.counters import Cause
from beatfold.store.recordings import catalog
from beatfold.store.samples import checking, moving, orphans, s3, stores
from ingest_api.app import create_app
from tests.needs import ROOT
from workers import analysis_process
from workers.messages import Finished, ProcessConfig

_numbers = itertools.count()


def new_recording():
    samples = np.random.default_rng(next(_numbers)).integers(-99, 99, 500, "int16")
    at = datetime.now(UTC)
    return Recording((Channel("ECG", "ecg", "mV", 250, samples),), recorded_at=at, origin=FileOrigin("Pig"))


def add(engine, place, count=1):
    """Gives the containers by their recordings' ids."""
    added = {each.id: (each, container.encode(each)) for each in (new_recording() for _ in range(count))}
    with stores.writing_to(engine, place.url).begin() as connection:
        for recording, content in added.values():
            catalog.add(connection, recording, content, sender="test")
    return {recording_id: content for recording_id, (_, content) in added.items()}


def read(engine, ids):
    with engine.begin() as connection:
        return {each: catalog.container(connection, each) for each in ids}


def problems(engine, **options):
    return {each.recording_id: each.problem for each in checking.check(engine, **options) if each.problem}


@pytest.fixture
def api_on(engine):
    def api_on(place):
        with engine.begin() as connection:
            secret = tokens.create(connection, tokens.NewToken(role="admin")).secret
        app = create_app(engine, Settings(samples_url=place.url))
        return TestClient(app, headers={"Authorization": f"Bearer {secret}"})

    return api_on


@pytest.fixture
def target(new_database):
    engine = connect(new_database(migrated=False))
    yield engine
    engine.dispose()


def test_an_upload_is_stored_once_analysed_and_served(any_place, api_on, drain, sql):
    content, api = container.encode(new_recording()), api_on(any_place)
    first, second = (api.post("/v1/recordings", content=content) for _ in range(2))

    assert (first.status_code, second.status_code) == (201, 200)
    assert [*any_place.objects().values(), *sql("SELECT content FROM containers")] == [content]
    assert bool(any_place.objects()) == bool(any_place.url)
    assert not sql("SELECT key FROM sample_orphans")
    assert drain() == 1
    assert api.get(f"/v1/recordings/{first.json()['id']}/container").content == content


def test_an_outage_refuses_uploads_and_counts_against_no_recording(object_store, api_on, engine, sql):
    (stored,), api = add(engine, object_store), api_on(object_store)
    content = container.encode(new_recording())
    with engine.begin() as connection:
        claim = claims.claim_next(connection, 600)
    config = ProcessConfig("", None, 600, False, "info")

    object_store.take_down()
    refused = api.post("/v1/recordings", content=content)
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
    assert api.get(f"/v1/recordings/{stored}/container").status_code == 503
    assert api.get("/v1/recordings").status_code == 200
    assert analysis_process.attempt(engine, claim, config).cause is Cause.INTERRUPTED
    assert sql("SELECT id FROM recordings") == [stored]

    object_store.bring_up()
    assert api.post("/v1/recordings", content=content).status_code == 201
    assert isinstance(analysis_process.attempt(engine, claim, config), Finished)


def test_a_missing_bucket_is_an_outage_and_not_a_lost_object(bucket):
    store = stores.open_store("s3://no-such-bucket")
    for request in (store.get, store.size, lambda key: store.put(key, b"")):
        with pytest.raises(StoreOutageError, match="NoSuchBucket"):
            request("key")


def test_during_an_outage_one_request_waits_for_the_store_and_the_rest_fail_at_once(folder):
    with pytest.raises(StoreOutageError), stores.failing_fast(folder.url) as store:
        store.get("key")

    with stores.failing_fast(folder.url), pytest.raises(StoreOutageError, match="mounted"):
        stores.failing_fast(folder.url).__enter__()
    with stores.failing_fast(folder.url), stores.failing_fast(folder.url):
        pass


def test_a_crash_between_the_two_writes_leaves_no_lasting_orphan(object_store, engine, sql):
    kept, lost = add(engine, object_store), new_recording()
    with stores.writing_to(engine, object_store.url).connect() as connection:
        catalog.add(connection, lost, container.encode(lost), sender="test")
        assert (len(object_store.objects()), orphans.delete_due(engine)) == (2, 0)
        connection.invalidate()

    assert orphans.delete_due(engine) == 0, "a late write could still arrive"
    sql("UPDATE sample_orphans SET delete_at = now()")
    assert orphans.delete_due(engine) == 1
    assert list(object_store.objects().values()) == list(kept.values())


def test_the_object_of_a_slow_upload_is_not_taken_for_an_orphan(folder, engine, monkeypatch):
    monkeypatch.setattr(orphans, "GRACE", -orphans.GRACE)
    recording = new_recording()
    with stores.writing_to(engine, folder.url).begin() as connection:
        catalog.add(connection, recording, container.encode(recording), sender="test")
        assert orphans.delete_due(engine) == 0
    assert orphans.delete_due(engine) == 0 and not problems(engine)


def test_a_folder_has_the_file_and_its_name_on_disk_before_the_commit(folder, engine, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    add(engine, folder)

    (file,) = folder.root.glob("*/*")
    assert {path.stat().st_ino for path in (file, *file.parents[:4])} <= set(synced)


def test_changed_and_missing_objects_are_never_served_and_are_found(object_store, api_on, engine):
    stored = add(engine, object_store, 3)
    keys = {content: key for key, content in object_store.objects().items()}
    swapped, missing, whole = stored
    object_store.overwrite(
        keys[stored[swapped]], stored[whole].ljust(len(stored[swapped]))[: len(stored[swapped])]
    )
    object_store.overwrite(keys[stored[missing]], None)
    object_store.overwrite(keys[stored[whole]] + "~", b"a stray")

    answer = api_on(object_store).get(f"/v1/recordings/{swapped}/container")
    assert (answer.status_code, answer.json()["code"]) == (500, "samples_damaged")
    assert {each: problem.split()[-1] for each, problem in problems(engine).items()} == {
        swapped: "changed",
        missing: "missing",
    }
    assert set(problems(engine, quick=True)) == {missing}
    assert list(checking.unknown_objects(engine, 1, object_store.url)) == [keys[stored[whole]] + "~"]

    (batch,) = moving.move(engine, None)
    assert (batch.moved, {error.recording_id for error in batch.damaged}) == (1, {swapped, missing})


def test_damage_inside_postgres_is_found_too(engine, put, sql):
    ids = [put() for _ in range(4)]
    sql("ALTER TABLE containers DISABLE TRIGGER append_only")
    sql("UPDATE containers SET content = set_byte(content, 30, 0) WHERE recording_id = :id", id=ids[0])
    sql("DELETE FROM containers WHERE recording_id = :id", id=ids[1])
    sql(
        "UPDATE containers SET content = :other WHERE recording_id = :id",
        id=ids[2],
        other=read(engine, ids[3:])[ids[3]],
    )

    assert [problems(engine).get(each, "") for each in ids] == [
        "Postgres: the container is corrupt: its checksum does not match",
        "it has no container",
        f"the container is that of the recording {ids[3]}",
        "",
    ]


def test_a_folder_that_was_renamed_is_read_under_its_new_name(folder, engine):
    stored = add(engine, folder)
    renamed = folder.root.rename(folder.root.with_name("renamed"))
    assert read(stores.writing_to(engine, renamed.as_uri()), stored) == stored


def test_samples_move_every_way_under_readers_and_a_stopped_move_goes_on(folder, bucket, engine, sql):
    from tests.fixtures.samples import Place

    stored, moved = add(engine, Place(), 20), threading.Event()

    def read_meanwhile():
        while not moved.wait(0.05):
            assert read(engine, list(stored)[:3]).items() <= stored.items()

    with ThreadPoolExecutor() as pool:
        reader = pool.submit(read_meanwhile)
        try:
            stopped = moving.move(engine, folder.url)
            first = next(stopped).moved
            with pytest.raises(ConflictError, match="being moved"):
                next(moving.move(engine, None))
            stopped.close()
            assert sum(batch.moved for batch in moving.move(engine, folder.url)) == 20 - first > 0

            for url, counts in ((folder.url, (20, 0, 0)), (bucket.url, (0, 20, 0)), (None, (0, 0, 20))):
                list(moving.move(engine, url))
                moving.free_space(engine)
                assert (
                    tuple(map(len, (folder.objects(), bucket.objects(), sql("TABLE containers")))) == counts
                )
        finally:
            moved.set()
        reader.result()
    assert read(engine, stored) == stored


def test_a_backup_holds_the_samples_of_every_place_and_restores_into_any(
    any_place, engine, target, tmp_path, folder
):
    from tests.fixtures.samples import Folder, Place

    stored = add(engine, Place()) | add(engine, Folder(tmp_path / "old"), 2)

    def move_meanwhile(*_):
        list(moving.move(engine, None))
        assert orphans.delete_due(engine) == 0

    backup.back_up(engine, tmp_path / "backup", once(move_meanwhile))
    assert orphans.delete_due(engine) == 2
    backup.restore(stores.writing_to(target, any_place.url), tmp_path / "backup", actor="test")

    assert read(target, stored) == stored
    assert len(any_place.objects()) == (3 if any_place.url else 0)


def once(function):
    calls = itertools.count()
    return lambda *arguments: next(calls) or function(*arguments)


def test_a_backup_of_the_first_release_restores_into_a_store(folder, target):
    manifest = backup.restore(
        stores.writing_to(target, folder.url), ROOT / "tests/promises/v1/database.backup", actor="test"
    )
    assert len(folder.objects()) == manifest.tables["containers"].rows > 0


def test_a_lost_object_stops_no_backup_and_a_failed_restore_leaves_no_object(
    folder, engine, target, tmp_path
):
    from tests.fixtures.samples import Folder

    add(engine, folder, 40)
    folder.overwrite(min(folder.objects()), None)
    assert len(backup.back_up(engine, tmp_path / "backup").without_samples) == 1

    whole, new = (tmp_path / "backup").read_bytes(), Folder(tmp_path / "new")
    (tmp_path / "damaged").write_bytes(b"BEATF0LD".join(whole.rsplit(b"BEATFOLD", 1)))
    with pytest.raises(FormatError, match="damaged"):
        backup.restore(stores.writing_to(target, new.url), tmp_path / "damaged", actor="test")
    assert len(list(new.root.iterdir())) > 1 and not new.objects()


@pytest.mark.parametrize(
    "url",
    [
        "/folder",
        "file://folder",
        "file:///",
        "s3://",
        "s3://key:secret@b/x",
        "s3://bucket/../x",
        "s3://bucket?a=b",
    ],
)
def test_a_url_that_names_no_place_is_refused_and_not_shown(url, monkeypatch):
    monkeypatch.setenv("BEATFOLD_SAMPLES_URL", url)
    with pytest.raises(
        SettingsError, match=r"^BEATFOLD_SAMPLES_URL is invalid: expected s3://BUCKET/PREFIX or \S+$"
    ):
        load(Settings)


def test_one_place_has_one_url():
    spellings = ["file:///a b/c", "file:///a%20b//c/", "FILE:/a b/c"]
    assert {Settings(samples_url=url).samples_url for url in spellings} == {"file:///a%20b/c"}


def test_options_for_s3_are_refused_without_credentials():
    """No client is made here."""
    with pytest.raises(SettingsError, match="AWS_ACCESS_KEY_ID"):
        s3.client_options({"AWS_ENDPOINT_URL": "http://127.0.0.1:1", "AWS_ACCESS_KEY_ID": "half"})
