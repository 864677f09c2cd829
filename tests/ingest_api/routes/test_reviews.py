def queue(call, topic):
    return [item["recording_id"] for item in call("GET", f"review-queue?topic={topic}")["items"]]


def test_dismissing_a_finding_withdraws_its_alert_until_the_review_is_taken_back(
    client, client_as, call, lab
):
    well, noise, fibrillation = map(str, lab.show_lately(lab.animal(), "well", "noise", "fibrillation"))
    scientist = client_as("scientist", studies=["trial"], name="ben")
    assert (queue(call, "findings"), queue(call, "rejected")) == ([fibrillation], [noise])
    assert len(lab.alerts(state="open")) == 1

    for recording, note, status in ((fibrillation, " ", 422), (well, "Artefact.", 409)):
        body = {"outcome": "findings_dismissed", "note": note}
        assert client.put(f"/v1/recordings/{recording}/review", json=body).status_code == status

    call("PUT", f"recordings/{noise}/review", by=scientist, outcome="confirmed")
    call(
        "PUT",
        f"recordings/{fibrillation}/review",
        by=scientist,
        outcome="findings_dismissed",
        note="Cautery.",
    )
    assert call("GET", "review-queue")["items"] == [] and lab.alerts(state="open") == []

    call("DELETE", f"recordings/{fibrillation}/review", by=scientist)
    assert queue(call, "findings") == [fibrillation] and len(lab.alerts(state="open")) == 1


def test_a_reanalysis_brings_a_reviewed_recording_back(call, lab):
    recording = lab.record(lab.animal(), 0, stage="sounds")
    call("PUT", f"recordings/{recording}/review", outcome="confirmed")
    assert queue(call, "rejected") == []

    lab.analyse(recording, lab.markers_at(0), stage="sounds", method="paper")
    assert queue(call, "rejected") == [str(recording)]
