import json
from datetime import UTC, datetime

import pytest

from beatfold.formats.finding import find_recordings
from beatfold.formats.uploads import prepare_upload
from tests.needs import shared

TABLE = b"time,ECG (mV)\n" + b"".join(b"%.3f,%d\n" % (step / 250, step % 7) for step in range(1000))


@pytest.fixture
def paris(admin):
    admin.submit("/add/study", id="hf", time_zone="Europe/Paris", species="dog").raise_for_status()
    admin.submit("/add/animal", id=" Rex/1 ", study="hf", group="control").raise_for_status()


def test_a_study_is_set_up_in_its_own_time_zone_and_audited(admin, client, paris):
    page = admin.submit("/add/assignment", implant="BF-1", animal="Rex/1", starts_at="2026-07-01T09:30")
    admin.submit("/animals/Rex%2F1/events", kind="dose", at="2026-01-05T08:00", note="a\r\nb")
    admin.submit("/implants/BF-1/schedule", interval_s="1800", duration_s="20")
    admin.submit("/animals/Rex%2F1/edit", study="hf", species="dog", group="")

    animal = client.get("/v1/animals/Rex%2F1").json()
    (event,) = client.get("/v1/animals/Rex%2F1/events").json()["items"]
    assert "since 1 Jul 2026, 09:30 CEST" in page.text
    assert (animal["species"], animal["group"]) == ("dog", None)
    assert (event["at"], event["note"]) == ("2026-01-05T07:00:00Z", "a\nb")
    assert client.get("/v1/assignments").json()["items"][0]["starts_at"] == "2026-07-01T07:30:00Z"
    assert client.get("/v1/implants/BF-1").json()["schedule"] == {"interval_s": 1800, "duration_s": 20}

    own = [entry["action"] for entry in client.get("/v1/audit").json()["items"] if "ana" in entry["actor"]]
    assert own[::-1] == [
        *("study.create", "animal.create", "assignment.create"),
        *("event.create", "implant.schedule", "animal.update"),
    ]


def test_ending_an_assignment_leaves_the_seconds_of_its_start(admin, client, paris):
    span = {"implant": "BF-1", "animal": "Rex/1", "starts_at": "2026-07-01T07:30:45Z"}
    number = client.post("/v1/assignments", json=span).json()["id"]
    admin.submit(
        f"/assignments/{number}", animal="Rex/1", starts_at="2026-07-01T09:30", ends_at="2026-08-01T12:00"
    )

    (changed,) = client.get("/v1/assignments").json()["items"]
    assert (changed["starts_at"], changed["ends_at"]) == (span["starts_at"], "2026-08-01T10:00:00Z")


def test_an_implant_that_was_given_to_the_wrong_animal_is_moved(admin, client, lab, paris):
    stored = lab.record(None, 0, implant="BF-1")
    admin.submit("/add/assignment", implant="BF-1", animal="Rex/1", starts_at="2026-01-01T09:30")
    (wrong,) = client.get("/v1/assignments").json()["items"]

    admin.submit(f"/assignments/{wrong['id']}", animal=lab.animal("right"), starts_at="2026-01-01T09:30")

    assert client.get("/v1/assignments").json()["items"] == [wrong | {"animal": "right"}]
    assert client.get(f"/v1/recordings/{stored}").json()["animal"] == "right"


def test_a_refused_form_comes_back_filled_in_and_leaves_no_trace(admin, client, paris):
    before = client.get("/v1/audit").json()
    taken = admin.submit("/add/animal", id="Rex/1", study="hf", group="treated")
    untimed = admin.submit("/animals/Rex%2F1/events", kind="dose", at="soon", note="A long note.")
    unnamed = admin.submit("/add/animal", id="  ", study="hf")

    assert taken.status_code == 409 and "exists already" in taken.text and 'value="treated"' in taken.text
    assert "When: expected a date" in untimed.text and "A long note." in untimed.text
    assert "Name: this cannot be empty" in unnamed.text
    assert client.get("/v1/audit").json() == before


def test_a_verdict_is_overridden_and_given_back(admin, client, store_result):
    path = f"/recordings/{store_result('pig', heart_rate_bpm=90)}"
    assert (
        "Reason: this cannot be empty" in admin.submit(f"{path}/override", accepted="false", reason=" ").text
    )

    page = admin.submit(f"{path}/override", accepted="false", reason="It was being handled.")
    assert "It was being handled." in page.text and "The analysis itself accepted it" in page.text
    assert client.get(f"/v1{path}").json()["accepted"] is False

    admin.submit(f"{path}/override/remove")
    assert client.get(f"/v1{path}").json()["accepted"] is True


def test_a_file_gets_the_same_id_as_by_the_command(admin, client, tmp_path):
    (path := tmp_path / "pig.csv").write_bytes(TABLE)
    (expected,) = prepare_upload(find_recordings(path)[0], "new pig").recordings()
    fields = {"animal": "new pig", "changed": json.dumps({"pig.csv": int(path.stat().st_mtime)})}

    first, second = (admin.submit("/add/files", {"files": ("pig.csv", TABLE)}, **fields) for _ in range(2))

    assert "1 recording stored." in first.text and "stored before" in second.text
    assert [item["id"] for item in client.get("/v1/recordings").json()["items"]] == [str(expected.id)]
    assert "Waiting for its analysis" in admin.get(f"/recordings/{expected.id}").text


def test_a_record_of_several_files_is_stored_beside_one_that_is_not(admin, client):
    header = sorted(shared("data/pigs").glob("*.hea"))[0]
    files = [("files", (path.name, path.read_bytes())) for path in (header, header.with_suffix(".dat"))]
    files.append(("files", ("notes.edf", b"Not an EDF.")))

    page = admin.submit(
        "/add/files", files, animal="a", recorded_at="2026-03-31 14:00", timezone="Europe/Paris"
    )

    (stored,) = client.get("/v1/recordings").json()["items"]
    assert datetime.fromisoformat(stored["recorded_at"]) == datetime(2026, 3, 31, 12, tzinfo=UTC)
    assert len(stored["channels"]) == 4 and "notes.edf" in page.text


@pytest.mark.parametrize(
    ("content", "fields", "cause"),
    [
        (TABLE, {}, "holds no time"),
        (b"ECG\n1\n2\n3\n", {"recorded_at": "2026-03-31"}, "--rate"),
        (TABLE, {"rate_hz": "fast"}, "Rate in Hz"),
        (TABLE, {"rate_hz": "-1"}, "expected above 0"),
        (TABLE, {"channels": "ECG"}, "NAME=KIND"),
        (TABLE, {"timezone": "Mars"}, "Europe/Paris"),
        (TABLE, {"changed": "{"}, "Invalid JSON"),
    ],
)
def test_an_upload_that_leaves_a_doubt_names_what_settles_it(admin, client, content, fields, cause):
    page = admin.submit("/add/files", {"files": ("a.csv", content)}, animal="a", **fields)
    assert page.status_code == 422 and cause in page.text.split('role="alert"')[1].split("</p>")[0]
    assert client.get("/v1/animals").json()["items"] == []


def test_only_the_upload_form_takes_a_large_body(admin):
    large = {"files": ("a.csv", TABLE + b"\n" * (2 << 20))}
    assert admin.submit("/add/animal", large).status_code == 413
    assert admin.submit("/add/files", large, animal="a", recorded_at="2026-03-31T14:00Z").status_code == 200
    assert admin.submit("/add/files", {"files": ("a.csv", bytes(34 << 20))}, animal="a").status_code == 413
