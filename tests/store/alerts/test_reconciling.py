"""Alerts as people meet them, through the API."""

from datetime import timedelta

import pytest


@pytest.fixture(autouse=True)
def pig(lab):
    lab.animal()


def listed(client, **filters):
    return client.get("/v1/alerts", params=filters).json()["items"]


def test_acknowledging_one_alert_silences_no_other_and_no_later_one(client, lab):
    now = lab.hours_to_now()
    lab.show("pig", now - 6, "racing")
    lab.show("pig", now - 5, "tachycardia")
    for alert in listed(client):
        client.post(f"/v1/alerts/{alert['id']}/acknowledge", json={})

    lab.show_lately("pig", "fibrillation", "well", "well", "well", "tachycardia")

    unseen = [(alert["cause"], alert["state"]) for alert in listed(client, acknowledged=False)]
    assert unseen == [("ventricular_tachycardia", "open"), ("ventricular_fibrillation", "ended")]
    assert [alert["cause"] for alert in listed(client, kind="heart_rate")] == ["high"]


def test_every_kind_has_the_fields_of_the_first_release_and_its_recordings(client, lab):
    lab.fall_ill("pig", every_h=6)
    (recording_id,) = lab.show_lately("pig", "dead")

    dead, decompensation = listed(client)
    assert (dead["peak_index"], dead["drivers"], dead["peak_at"]) == (0, [], dead["started_at"])
    assert (dead["severity"], dead["recording_ids"]) == ("urgent", [str(recording_id)])
    first = client.get(f"/v1/recordings/{decompensation['recording_ids'][0]}").json()
    assert first["recorded_at"] == decompensation["started_at"]


def test_rejecting_its_recording_withdraws_an_alert(client, lab):
    (recording_id,) = lab.show_lately("pig", "fibrillation")
    client.put(f"/v1/recordings/{recording_id}/override", json={"accepted": False, "reason": "A shaver."})
    assert not listed(client)
    assert len(listed(client, state="withdrawn")) == 1


def test_a_person_closes_an_alert_and_a_later_recording_raises_a_new_one(client, lab):
    lab.show("pig", lab.hours_to_now() - 30, "racing")
    path = f"/v1/alerts/{listed(client)[0]['id']}/close"

    assert client.post(path, json={"note": " "}).status_code == 422
    closed = client.post(path, json={"note": "It was being paced."}).json()
    assert (closed["state"], closed["note"]) == ("ended", "It was being paced.")
    assert client.post(path, json={"note": "It was being paced."}).json() == closed
    assert client.post(path, json={"note": "Again."}).status_code == 409

    lab.show_lately("pig", "racing")
    new, old = listed(client)
    assert (new["state"], new["acknowledged_at"], old) == ("open", None, closed)


def test_limits_hold_for_later_recordings_unless_they_are_dated_back(client, lab):
    path, now = "/v1/animals/pig/heart-rate-limits", lab.hours_to_now()
    client.put("/v1/studies/trial/heart-rate-limits", json={"low_bpm": 20})
    lab.show("pig", now - 60, "slow")
    lab.show("pig", now - 30, "racing")

    limits = client.put(path, json={"high_bpm": 260}).json()
    assert (limits["low_in_force_bpm"], limits["high_in_force_bpm"]) == (20, 260)
    assert [alert["cause"] for alert in listed(client)] == ["high"]

    client.put(path, json={"high_bpm": 260, "since": (lab.start + timedelta(hours=now - 90)).isoformat()})
    assert not listed(client)

    client.put(path, json={})
    assert not listed(client)
    lab.show_lately("pig", "racing")
    assert listed(client)


@pytest.mark.parametrize("limits", [{"low_bpm": 90, "high_bpm": 80}, {"low_bpm": 300}, {"high_bpm": 0}])
def test_limits_that_no_heart_could_keep_are_refused(client, limits):
    path = "/v1/animals/pig/heart-rate-limits"
    assert client.put(path, json=limits).status_code == 422
    assert client.get(path).json()["since"] is None
