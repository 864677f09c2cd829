"""Behind PgBouncer in transaction mode."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
from fastapi.testclient import TestClient
from sqlalchemy import make_url

from beatfold.formats.container import encode
from beatfold.settings import Settings
from beatfold.store.auth import tokens
from beatfold.store.db import backup, schema
from beatfold.store.db.database import connect
from ingest_api.app import create_app
from workers.service import running_workers


def test_parallel_reads_workers_and_a_backup_all_succeed(
    pooled, database_url, put, sql, eventually, tmp_path
):
    url = pooled(database_url)
    engine = connect(url, pool_size=8)
    with engine.begin() as connection:
        secret = tokens.create(connection, tokens.NewToken(role="admin")).secret

    client = TestClient(create_app(engine, Settings()), headers={"Authorization": f"Bearer {secret}"})
    with running_workers(url, processes=1), client, ThreadPoolExecutor(12) as pool:
        ids = [put(animal="Pig 1") for _ in range(7)]
        paths = ["/v1/animals", "/v1/recordings", f"/v1/recordings/{ids[0]}/container"] * 20
        assert {answer.status_code for answer in pool.map(client.get, paths)} == {200}
        eventually(lambda: len(sql("SELECT id FROM analyses")) == len(ids))

    assert sql("SELECT count FROM tallies WHERE measure = 'failures'") == []
    assert backup.back_up(engine, tmp_path / "backup").tables["containers"].rows == len(ids)
    engine.dispose()


def test_more_uploads_to_a_store_than_the_pooler_has_connections(
    pooled, database_url, folder, small_recording
):
    engine = connect(pooled(database_url), pool_size=8)
    with engine.begin() as connection:
        secret = tokens.create(connection, tokens.NewToken(role="gateway")).secret
    contents = [encode(small_recording(serial=f"BF-{number}")) for number in range(16)]

    app = create_app(engine, Settings(samples_url=folder.url))
    with TestClient(app, headers={"Authorization": f"Bearer {secret}"}) as api, ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda content: api.post("/v1/recordings", content=content), contents)
        assert {answer.status_code for answer in answers} == {201}
    assert sorted(folder.objects().values()) == sorted(contents)
    engine.dispose()


def test_every_transaction_has_our_settings_and_leaves_none_behind(pooled, new_database, postgres):
    url = new_database(migrated=False)
    defaults = {
        "timezone": "Asia/Tokyo",
        "synchronous_commit": "off",
        "default_transaction_isolation": "serializable",
    }
    with postgres.connect() as server:
        for name, value in defaults.items():
            server.exec_driver_sql(f"ALTER DATABASE {make_url(url).database} SET {name} = '{value}'")
    url = pooled(url)
    engine = connect(url)
    with engine.begin() as connection:
        schema.upgrade(connection, "0003")
    schema.migrate(engine)

    ours = {"timezone": "UTC", "synchronous_commit": "on", "transaction_isolation": "read committed"}
    with psycopg.connect(url, autocommit=True, prepare_threshold=None) as other:
        for _ in range(4):
            with engine.begin() as connection:
                assert {name: connection.exec_driver_sql(f"SHOW {name}").scalar() for name in ours} == ours
            assert {name: other.execute(f"SHOW {name}").fetchone()[0] for name in defaults} == defaults
    engine.dispose()
