"""Alerts as people meet them, through the API."""

from datetime import UTC, datetime, timedelta

import pytest

from beatfold.store.alerts import notices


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


def test_an_animal_that_has_died_is_in_no_alert_and_leaves_the_herd(client, lab):
    lab.show_lately("pig", "dead", "dead")
    assert 'beatfold_open_alerts{kind="no_heartbeat",severity="urgent"} 1.0' in client.get("/metrics").text
    assert 'beatfold_unacknowledged_urgent_alerts{kind="no_heartbeat"} 1.0' in client.get("/metrics").text

    departure = {"kind": "died", "at": datetime.now(UTC).isoformat(), "reason": "Found dead."}
    client.put("/v1/animals/pig/departure", json=departure).raise_for_status()

    assert [alert["state"] for alert in listed(client)] == ["ended"]
    assert not client.get("/v1/herd").json()["items"]
    assert notices.repeat_unacknowledged(lab.connection, timedelta()) == 0
    assert 'beatfold_unacknowledged_urgent_alerts{kind="no_heartbeat"} 0.0' in client.get("/metrics").text


def test_daily_values_and_fhir_keep_the_heart_rate_when_only_the_sounds_fail(client, lab):
    lab.record("pig", 0, stage="sounds", heart_rate_bpm=120)
    lab.record("pig", 1, stage="beats", heart_rate_bpm=300)

    day = client.get("/v1/animals/pig/daily").json()["items"][0]
    assert (day["accepted"], day["markers"]["heart_rate_bpm"], day["markers"]["s1_peak_to_peak"]) == (
        0,
        120,
        None,
    )

    def values(code):
        found = client.get("/v1/fhir/Observation", params={"code": code, "_sort": "date"}).json()["entry"]
        return [entry["resource"].get("valueQuantity", {}).get("value") for entry in found]

    assert (values("8867-4"), values("s1_peak_to_peak")) == ([120, None], [None, None])
