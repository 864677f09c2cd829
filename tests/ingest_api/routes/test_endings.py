from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from beatfold.formats import container
from beatfold.store.recordings import catalog
from beatfold.store.registry import endings

DEATH = {"at": "2026-03-01T02:30:00Z", "kind": "died", "reason": "Found dead."}


@pytest.fixture
def implanted(call):
    call("POST", "studies", id="hf")
    call("POST", "animals", id="pig", study="hf")
    return call("POST", "assignments", implant="BF-1", animal="pig", starts_at="2026-03-01T00:00Z")


def send(client, recording):
    return client.post("/v1/recordings", content=container.encode(recording))


def counted(call, query=""):
    return len(call("GET", f"recordings?animal=pig{query}")["items"])


def test_a_dead_animal_leaves_the_herd_frees_its_implant_and_can_be_brought_back(
    client, call, implanted, small_recording
):
    for hour in (1, 3):
        send(client, small_recording(hour))
        send(client, small_recording(hour, animal="pig", seed=1))

    assert call("PUT", "animals/pig/departure", **DEATH)["left_as"] == "died"

    assert call("GET", "herd")["items"] == [] and call("GET", "animals?left=false")["items"] == []
    assert (counted(call), counted(call, "&withdrawn=true")) == (2, 1)
    assert call("GET", "fhir/Patient/pig")["deceasedDateTime"] == "2026-03-01T02:30:00+00:00"
    assert "after the animal left" in send(client, small_recording(4, animal="pig")).json()["warnings"][0]
    assert [day["day"] for day in call("GET", "animals/pig/daily")["items"]] == ["2026-03-01"]
    assert (
        client.put("/v1/animals/pig/departure", json=DEATH | {"at": "2200-01-01T00:00Z"}).status_code == 422
    )

    call("POST", "animals", id="next", study="hf")
    call("POST", "assignments", implant="BF-1", animal="next", starts_at="2026-04-01T00:00Z")
    call("DELETE", "animals/pig/departure")

    assert (counted(call), counted(call, "&withdrawn=true")) == (5, 0)
    assert call("GET", "assignments?animal=pig")["items"][0]["ends_at"] == "2026-04-01T00:00:00Z"


def test_an_animal_that_left_raises_nothing_more(call, lab):
    lab.fall_ill(lab.animal())
    assert len(call("GET", "alerts?state=open")["items"]) == 1

    call("PUT", "animals/pig/departure", **DEATH | {"at": "2026-03-26T22:00:00Z"})

    (alert,) = call("GET", "alerts")["items"]
    assert (alert["state"], alert["ended_at"]) == ("ended", "2026-03-26T22:00:00Z")


def test_a_closed_study_loses_no_recording_of_a_gateway(
    client, client_as, call, implanted, small_recording, drain
):
    gateway = client_as("gateway")
    send(gateway, small_recording(0))
    assert "still to be analysed" in client.post("/v1/studies/hf/close").json()["detail"]
    drain()
    assert call("POST", "studies/hf/close")["closed_at"]
    frozen = [
        call("GET", path) for path in ("studies/hf/summary", "animals/pig/markers", "animals/pig/daily")
    ]

    late = small_recording(1), small_recording(2, animal="pig")
    afterwards = small_recording(3, recorded_at=datetime.now(UTC) + timedelta(seconds=1))
    for recording in (*late, afterwards):
        answer = send(gateway, recording)
        assert (answer.status_code, answer.json()["id"]) == (201, str(recording.id))
    drain()

    assert frozen == [
        call("GET", path) for path in ("studies/hf/summary", "animals/pig/markers", "animals/pig/daily")
    ]
    assert send(client, small_recording(4)).json()["code"] == "study_closed"
    assert send(client, small_recording(0)).json()["status"] == "duplicate"
    assert client.post("/v1/studies/hf/reopen", json={"reason": ""}).status_code == 422

    call("POST", "studies/hf/reopen", reason="The gateway had been offline.")
    assert len(call("GET", "animals/pig/markers")["items"]) == 4
    assert call("GET", "assignments")["items"] == [implanted]


@pytest.mark.parametrize("animal", [None, "pig"], ids=["implant", "file"])
def test_an_upload_that_races_the_closing_does_not_slip_in(
    engine, call, implanted, small_recording, sql, eventually, animal
):
    def upload():
        with engine.begin() as connection:
            return catalog.add(
                connection, small_recording(animal=animal), b"", sender="barn", from_gateway=True
            )

    with ThreadPoolExecutor(1) as thread, engine.connect() as closing:
        endings.close(closing, "hf")
        receipt = thread.submit(upload)
        eventually(lambda: sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
        closing.commit()

    assert "closed" in receipt.result().warnings[0]
    assert (counted(call), counted(call, "&withdrawn=true")) == (0, 1)
