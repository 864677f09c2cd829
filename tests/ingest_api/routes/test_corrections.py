from dataclasses import replace
from datetime import timedelta

from beatfold.formats import container

WHY = {"reason": "A slip of the hand."}


def ids(call, path):
    return [item.get("recording_id", item.get("id")) for item in call("GET", path)["items"]]


def send(client, recording, **headers):
    return client.post("/v1/recordings", content=container.encode(recording), headers=headers)


def test_a_withdrawn_recording_leaves_every_view_and_keeps_its_samples(client, call, store_result):
    kept, wrong = (str(store_result("pig", hour, heart_rate_bpm=rate)) for hour, rate in ((0, 80), (1, 177)))
    samples = client.get(f"/v1/recordings/{wrong}/container").content
    views = (
        *("recordings", "recordings?unassigned=true", "recordings?study=default", "review-queue", "herd"),
        *("animals/pig/markers", "animals/pig/markers?format=csv", "animals/pig/daily", "fhir/Observation"),
    )

    answer = call("POST", f"recordings/{wrong}/withdraw", **WHY)

    assert (answer["animal"], answer["withdrawn_cause"], answer["withdrawn_reason"]) == (
        "pig",
        "person",
        WHY["reason"],
    )
    for view in views:
        text = client.get(f"/v1/{view}").raise_for_status().text
        assert wrong not in text and wrong.replace("-", "") not in text and "177.0" not in text, view
    assert call("GET", "studies/default/summary")["all"]["quality"]["recordings"] == 1
    assert ids(call, "recordings?withdrawn=true&study=default") == [wrong]
    assert client.get(f"/v1/recordings/{wrong}/container").content == samples
    assert "withdrawn" in client.post("/v1/recordings", content=samples).json()["warnings"][0]
    assert client.post(f"/v1/recordings/{wrong}/withdraw", json=WHY).status_code == 409

    call("POST", f"recordings/{wrong}/restore", **WHY)
    assert ids(call, "animals/pig/markers") == [kept, wrong]
    entries = call("GET", f"audit?subject={wrong}")["items"]
    assert [entry["action"] for entry in entries] == ["recording.restore", "recording.withdraw"]


def test_a_correction_settles_a_conflict_and_is_audited_with_what_it_replaced(client, call, small_recording):
    first, second = (
        send(client, small_recording(0, animal="pig", seed=seed)).json()["id"] for seed in (0, 1)
    )
    assert len(ids(call, "recordings?conflicts=true")) == 2

    moved = call("PATCH", f"recordings/{second}", recorded_at="2026-03-01T05:00:00+01:00", **WHY)

    assert (moved["recorded_at"], moved["original_recorded_at"]) == (
        "2026-03-01T04:00:00Z",
        "2026-03-01T00:00:00Z",
    )
    assert ids(call, "recordings?conflicts=true") == [] and ids(call, "recordings?order=newest") == [
        second,
        first,
    ]
    (entry,) = call("GET", f"audit?subject={second}")["items"]
    assert entry["details"]["former_recorded_at"] == "2026-03-01T00:00:00Z"
    assert send(client, small_recording(4, animal="pig")).json()["status"] == "conflict"

    for body, cause in (
        (WHY, "another animal or another time"),
        ({"animal": "pig", "reason": " "}, "reason"),
        ({"animal": "PIG", **WHY}, "did you mean 'pig'"),
        ({"recorded_at": "2200-01-01T00:00Z", **WHY}, "future"),
    ):
        assert cause in client.patch(f"/v1/recordings/{first}", json=body).json()["detail"]


def test_a_persons_choice_of_animal_outlasts_changes_to_the_assignments(client, call, small_recording):
    for name in "ABC":
        call("POST", "animals", id=name)
    assignment = call("POST", "assignments", implant="BF-1", animal="A", starts_at="2026-03-01T00:00Z")
    moved, withdrawn, plain = (send(client, small_recording(hour)).json()["id"] for hour in range(3))
    call("PATCH", f"recordings/{moved}", animal="B", **WHY)
    call("POST", f"recordings/{withdrawn}/withdraw", **WHY)

    call("PATCH", f"assignments/{assignment['id']}", animal="C")

    assert (ids(call, "recordings?animal=B"), ids(call, "recordings?animal=C")) == ([moved], [plain])
    assert call("POST", f"recordings/{withdrawn}/restore", **WHY)["animal"] == "C"
    outside = client.patch(f"/v1/recordings/{plain}", json={"recorded_at": "2026-02-01T00:00Z", **WHY})
    assert outside.status_code == 409 and "was not in 'C'" in outside.json()["detail"]


def test_the_same_samples_sent_again_are_noticed(client, call, small_recording, sql):
    right = small_recording(animal="pig")
    guessed = replace(right, recorded_at=right.recorded_at + timedelta(hours=2), time_uncertain=True)
    send(client, guessed)
    sql("DELETE FROM recording_files")  # as the first release stored it

    assert "this copy replaces it" in send(client, right).json()["warnings"][0]
    assert ids(call, "recordings") == [str(right.id)]

    later = replace(right, recorded_at=right.recorded_at + timedelta(days=9))
    assert send(client, later, Prefer="handling=strict").status_code == 409
    assert "both count" in send(client, later).headers["Beatfold-Warning"]
    assert ids(call, "recordings?repeats=true") == [str(right.id), str(later.id)]
    assert ids(call, f"recordings/{later.id}/copies") == [str(right.id)]

    flat = replace(
        right, channels=[replace(channel, samples=0 * channel.samples) for channel in right.channels]
    )
    for hour in (5, 6):
        receipt = send(client, replace(flat, recorded_at=right.recorded_at + timedelta(hours=hour))).json()
        assert "warnings" not in receipt


def test_an_animal_made_by_a_slip_is_merged_and_its_name_still_leads_to_the_right_one(
    client, call, small_recording
):
    call("POST", "studies", id="hf")
    call("POST", "animals", id="AP109", study="hf", group="drug")
    assert "'AP109'" in send(client, small_recording(0, animal="ap109")).json()["warnings"][0]
    send(client, small_recording(0, animal="AP109"))
    send(client, small_recording(1, animal="ap109"))
    send(client, small_recording(1, animal="AP109", recorded_at=None))
    call("POST", "animals/ap109/events", at="2026-03-01T00:30Z", kind="dose")

    assert client.post("/v1/animals/ap109/rename", json={"to": "AP109", **WHY}).status_code == 409
    assert call("POST", "animals/ap109/merge", into="AP109", **WHY)["group"] == "drug"
    assert call("POST", "animals/AP109/rename", to="Pig 9", **WHY)["study"] == "hf"

    assert send(client, small_recording(2, animal="ap109")).json()["animal"] == "Pig 9"
    assert ids(call, "animals") == ["Pig 9"] and len(ids(call, "animals/Pig 9/events")) == 1
    counted = call("GET", "recordings?animal=Pig 9")["items"]
    assert [(each["recorded_at"][11:13], each["conflict"]) for each in counted] == [
        (hour, False) for hour in ("00", "01", "02")
    ]
    assert [
        each["withdrawn_cause"] for each in call("GET", "recordings?animal=Pig 9&withdrawn=true")["items"]
    ] == ["repeat"] * 2
    assert "did you mean 'Pig 9'" in client.get("/v1/animals/AP109").json()["detail"]
