from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from sqlalchemy import func, select

from beatfold.formats import container
from beatfold.recording import Channel
from beatfold.store.db.tables.core import containers, recordings
from beatfold.store.db.tables.work import outbox


def upload(client, recording):
    return client.post("/v1/recordings", content=container.encode(recording))


def row_counts(engine):
    with engine.connect() as connection:
        tables = (recordings, containers, outbox)
        return [connection.scalar(select(func.count()).select_from(table)) for table in tables]


def test_an_upload_is_kept_byte_for_byte_and_queued(client, client_as, engine, small_recording):
    recording = small_recording()
    answer = upload(client_as("gateway", name="barn"), recording)

    assert answer.status_code == 201
    assert answer.json() == {"id": str(recording.id), "status": "created", "animal": None}
    assert client.get(f"/v1/recordings/{recording.id}/container").content == container.encode(recording)

    stored = client.get(f"/v1/recordings/{recording.id}").json()
    assert (stored["state"], stored["gateway"], stored["implant"]) == ("queued", "barn", "BF-1")
    assert (stored["recorded_at"], stored["duration_s"], stored["accepted"]) == (
        "2026-03-01T00:00:00Z",
        2,
        None,
    )
    assert row_counts(engine) == [1, 1, 1]


@pytest.mark.parametrize("animal", [None, "Pig 1"])
def test_repeats_leave_one_row_even_when_they_race(client, engine, small_recording, animal):
    recording = small_recording(animal=animal)
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: upload(client, recording), range(6)))

    assert sorted(answer.status_code for answer in answers) == [200] * 5 + [201]
    assert row_counts(engine) == [1, 1, 1]


def test_other_content_from_the_same_origin_is_kept_as_a_conflict(client, small_recording):
    versions = [small_recording(seed=0), small_recording(seed=1)]
    statuses = [upload(client, recording).json()["status"] for recording in [*versions, *versions]]
    upload(client, small_recording(1))

    assert statuses == ["created", "conflict", "duplicate", "duplicate"]
    listed = client.get("/v1/recordings?conflicts=true").json()["items"]
    assert {item["id"] for item in listed} == {str(recording.id) for recording in versions}


def test_only_an_admins_file_creates_its_animal(client, client_as, small_recording):
    assert upload(client, small_recording(animal="A", simulated=True)).json()["animal"] == "A"
    assert client.get("/v1/animals/A").json()["simulated"] is True

    waiting = small_recording(animal="B")
    assert upload(client_as("gateway"), waiting).json()["animal"] is None
    assert client.get("/v1/animals/B").status_code == 404

    client.post("/v1/animals", json={"id": "B"})
    assert client.get(f"/v1/recordings/{waiting.id}").json()["animal"] == "B"


def test_a_recording_with_no_time_gets_its_arrival_marked_uncertain(client, small_recording):
    before = datetime.now(UTC)
    recording = small_recording(animal="A", recorded_at=None)
    assert [upload(client, recording).status_code for _ in range(2)] == [201, 200]

    stored = client.get(f"/v1/recordings/{recording.id}").json()
    assert stored["time_uncertain"] and datetime.fromisoformat(stored["recorded_at"]) >= before


def test_a_bad_upload_is_refused_with_its_cause_and_leaves_nothing(client, engine, small_recording):
    recording = small_recording()
    good = container.encode(recording)

    def having(*channels):
        return container.encode(replace(recording, channels=channels))

    cases = [
        (b"", 415, "not a Beatfold container"),
        (b"time,ecg\n0,1\n", 415, "not a Beatfold container"),
        (good[:8] + b"\x09" + good[9:], 415, "version 9"),
        (good[:-10], 400, "cut short"),
        (good[:500] + bytes([good[500] ^ 1]) + good[501:], 400, "checksum"),
        (having(*recording.channels * 33), 413, "33 channels"),
        (having(Channel("a", "ecg", "mV", 1, np.zeros(121))), 413, "121 s"),
        (having(Channel("a", "ecg", "mV", 1e6, np.zeros(4_200_000))), 413, "decompressed"),
        (container.encode(replace(recording, origin=None)), 422, "no origin"),
        (container.encode(small_recording(animal="..")), 422, "web address"),
    ]
    for content, status, cause in cases:
        answer = client.post("/v1/recordings", content=content)
        assert (answer.status_code, answer.json()["status"]) == (status, status), cause
        assert answer.headers["content-type"] == "application/problem+json"
        assert cause in answer.json()["detail"]
    assert row_counts(engine) == [0, 0, 0]
