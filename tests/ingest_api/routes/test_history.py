from datetime import UTC, datetime
from statistics import fmean, stdev

import pytest
from scipy import stats

from beatfold.store.db.tables.core import schedule_changes


def items(client, path, **params):
    answer = client.get(path, params=params)
    assert answer.status_code == 200, answer.text
    return answer.json()["items"]


def assign(client, starts_at, ends_at=None, *, implant="BF-1", animal="pig"):
    body = {"implant": implant, "animal": animal, "starts_at": starts_at, "ends_at": ends_at}
    assert client.post("/v1/assignments", json=body).status_code == 201


def actions(client):
    return [(entry["action"], entry["details"]) for entry in items(client, "/v1/audit")]


def test_a_day_has_the_median_of_its_accepted_recordings_in_the_studys_zone(client, lab):
    lab.animal(zone="Asia/Tokyo")
    for hour, rate in [(13, 80), (14, 90), (15, 100), (16, 104), (17, 120)]:
        lab.record("pig", hour, heart_rate_bpm=rate, ectopic_beats=hour % 2)
    lab.record("pig", 18, heart_rate_bpm=200, stage="beats")
    lab.receive("pig", 19, time_uncertain=True, conflict=True)

    first, second = items(client, "/v1/animals/pig/daily")
    assert (first["day"], first["markers"]["heart_rate_bpm"], first["expected"]) == ("2026-03-20", 85, None)
    assert (second["markers"]["heart_rate_bpm"], second["markers"]["amplitude_unit"]) == (104, "g")
    counts = [second[name] for name in ("received", "analysed", "accepted", "uncertain", "conflicts")]
    assert counts == [5, 4, 3, 1, 1]

    client.patch("/v1/studies/trial", json={"time_zone": "UTC"})
    assert [day["markers"]["heart_rate_bpm"] for day in items(client, "/v1/animals/pig/daily")] == [100]


def test_coverage_follows_the_assignment_the_schedule_and_the_clocks(client, lab):
    lab.animal(zone="Europe/Paris")
    assign(client, "2026-03-27T12:00:00+01:00", "2026-04-01T06:00:00+02:00")
    change = {"implant_serial": "BF-1", "revision": 1, "interval_s": 1800, "duration_s": 30}
    lab.connection.execute(schedule_changes.insert(), change | {"set_at": "2026-03-31T12:00:00+02:00"})
    lab.record("pig", 7 * 24 + 12, implant="BF-1")

    days = items(client, "/v1/animals/pig/daily")
    assert [day["expected"] for day in days] == [12, 24, 23, 24, 12 + 24, 12]
    assert [day["received"] for day in days] == [1, 0, 0, 0, 0, 0]


def test_days_come_in_pages_and_skip_the_years_between_recordings(client, lab):
    lab.animal(zone="Pacific/Auckland")
    for day in (-9000, 0, 1, 2, 40):
        lab.record("pig", 24 * day + 13)
    everything = items(client, "/v1/animals/pig/daily")
    assert [day["received"] for day in everything] == [1] * 5

    paged, cursor = [], {}
    while cursor is not None:
        page = client.get("/v1/animals/pig/daily", params={"limit": 2, **cursor}).json()
        paged += page["items"]
        cursor = page["next"] and {"cursor": page["next"]}
    assert paged == everything

    span = {"start": "2026-03-22T12:00:00+13:00", "end": "2026-03-23T00:00:00+13:00"}
    assert items(client, "/v1/animals/pig/daily", **span) == [everything[2]]
    assert client.get("/v1/animals/pig/daily", params={"cursor": "x"}).status_code == 422


def test_nothing_is_expected_from_before_the_animal_was_known_or_from_the_future(client, lab):
    lab.animal()
    assign(client, "2000-01-01T00:00:00Z")

    before = datetime.now(UTC).hour
    (today,) = items(client, "/v1/animals/pig/daily")
    assert today["expected"] in (before, datetime.now(UTC).hour)


@pytest.mark.parametrize("difference", [{"method": "paper"}, {"amplitude_unit": "mg"}, {"implant": "BF-2"}])
def test_what_is_not_comparable_is_never_mixed_in_a_day(client, lab, difference):
    lab.animal()
    for hour in range(3):
        lab.record("pig", hour, s1_peak_to_peak=0.03)
    for hour in range(3, 5):
        recording_id = lab.receive("pig", hour, implant=difference.get("implant"))
        markers = {"s1_peak_to_peak": 30, "amplitude_unit": difference.get("amplitude_unit", "g")}
        lab.analyse(recording_id, markers, method=difference.get("method", "robust"))

    (day,) = items(client, "/v1/animals/pig/daily")
    (other,) = day["other_series"]
    assert (day["accepted"], day["markers"]["s1_peak_to_peak"]) == (5, 0.03)
    assert (other["accepted"], other["markers"]["s1_peak_to_peak"]) == (2, 30)
    assert other["series"] != day["series"]


def test_an_alert_is_listed_with_its_drivers_and_acknowledged_once(client, client_as, lab):
    lab.animal()
    lab.fall_ill("pig")

    (alert,) = items(client_as("viewer"), "/v1/alerts", state="open", acknowledged=False, animal="pig")
    changes = {driver["marker"]: driver["change_pct"] for driver in alert["drivers"]}
    assert changes["s1_peak_to_peak"] < -25 and changes["heart_rate_bpm"] > 15

    *earlier, day = items(client, "/v1/animals/pig/daily")
    assert max(each["alert_index"] or 0 for each in [*earlier, day]) == alert["peak_index"]
    assert day["markers"]["s1_peak_to_peak"] < day["baseline"]["s1_peak_to_peak"]["low"]

    path = f"/v1/alerts/{alert['id']}"
    for _ in range(2):
        seen = client.post(f"{path}/acknowledge", json={"note": "<b>Seen</b>"}).json()
        assert (seen["note"], seen["state"]) == ("<b>Seen</b>", "open")
    assert client_as("admin").post(f"{path}/acknowledge", json={}).status_code == 409
    assert not items(client, "/v1/alerts", acknowledged=False)
    assert ("alert.acknowledge", {"note": "<b>Seen</b>"}) in actions(client)

    lab.animal("other", study="elsewhere")
    outsider = client_as("viewer", studies=["elsewhere"])
    assert not items(outsider, "/v1/alerts")
    for hidden in (path, "/v1/animals/pig/daily", "/v1/animals/pig/events", "/v1/studies/trial/summary"):
        assert outsider.get(hidden).status_code == 404


def test_an_override_changes_the_day_and_is_in_the_audit_log_with_its_reason(client, lab):
    lab.animal()
    lab.record("pig", 0, heart_rate_bpm=80)
    path = f"/v1/recordings/{lab.record('pig', 1, heart_rate_bpm=160)}/override"

    def heart_rate():
        return items(client, "/v1/animals/pig/daily")[0]["markers"]["heart_rate_bpm"]

    assert client.put(path, json={"accepted": False, "reason": " "}).status_code == 422
    assert client.put(path, json={"accepted": False, "reason": "Handled."}).status_code == 200
    assert heart_rate() == 80
    assert client.get(path).json()["reason"] == "Handled."
    rejection = items(client, "/v1/animals/pig/markers")[1]["rejection"]
    assert rejection == {"stage": "review", "reason": "overridden", "message": "Handled."}
    assert ("override.set", {"accepted": False, "reason": "Handled."}) in actions(client)

    assert client.delete(path).status_code == 204
    assert (heart_rate(), client.get(path).status_code, client.delete(path).status_code) == (120, 404, 404)


def test_a_recording_with_no_numbers_cannot_be_accepted(client, lab):
    lab.animal()
    waiting, flat = lab.receive("pig", 0), lab.analyse(lab.receive("pig", 1), {}, stage="signal")
    for recording_id in (waiting, flat):
        answer = client.put(
            f"/v1/recordings/{recording_id}/override", json={"accepted": True, "reason": "So."}
        )
        assert answer.status_code == 409


def test_events_are_listed_in_order_of_time_and_can_be_taken_back(client, lab):
    lab.animal()
    lab.animal("other")
    dose = client.post(
        "/v1/animals/pig/events", json={"at": "2026-03-22T09:00:00+01:00", "kind": "dose"}
    ).json()
    client.post("/v1/animals/pig/events", json={"at": "2026-03-20T09:00:00Z", "kind": "surgery"})

    assert [event["kind"] for event in items(client, "/v1/animals/pig/events")] == ["surgery", "dose"]
    assert items(client, "/v1/animals/pig/events", start="2026-03-21T00:00:00Z") == [dose]

    assert client.delete(f"/v1/animals/other/events/{dose['id']}").status_code == 404
    assert client.delete(f"/v1/animals/pig/events/{dose['id']}").status_code == 204
    assert len(items(client, "/v1/animals/pig/events")) == 1
    assert {"event.create", "event.delete"} <= {action for action, _ in actions(client)}


def test_a_summary_gives_the_papers_tables_and_compares_animals_not_recordings(client, lab):
    rates = {"a": [88, 92, 96] * 4, "b": [99, 101], "c": [85], "x": [70, 74], "y": [60, 62, 67]}
    for name, values in rates.items():
        lab.animal(name, group="control" if name < "x" else "HF")
        for hour, rate in enumerate(values):
            spike = {"s1_peak_to_peak": 1.0} if hour == 5 else {}
            lab.record(name, 3 * hour, heart_rate_bpm=rate, s1_snr_x_db=15 + hour, **spike)
    del rates["a"][5]
    lab.record("a", 40, stage="cycles")
    lab.record("a", 41, stage="sounds")
    lab.analyse(lab.receive("y", 50), {"heart_rate_bpm": 300}, method="paper")
    lab.animal("new")

    summary = client.get("/v1/studies/trial/summary").json()

    a = summary["animals"][0]
    assert (a["quality"]["days"], a["quality"]["recordings"]) == (2, 14)
    assert [a["quality"][f"stage_{n}"] for n in (1, 2, 3)] == [{"count": 1, "pct": 7.1}] * 3
    assert summary["animals"][1]["snr"]["s1_snr_x_db"]["mean"] == 15.5

    every = [rate for values in rates.values() for rate in values]
    expected = {"count": len(every), "mean": fmean(every), "sd": stdev(every)}
    assert summary["all"]["durations"]["heart_rate_bpm"] == pytest.approx(expected)

    (compared,) = [each for each in summary["comparisons"] if each["marker"] == "heart_rate_bpm"]
    test = stats.ttest_ind([fmean(rates[n]) for n in "xy"], [fmean(rates[n]) for n in "abc"], equal_var=False)
    assert (compared["group"], compared["in_group"]["count"], compared["in_reference"]["count"]) == (
        "HF",
        2,
        3,
    )
    assert compared["p_value"] == pytest.approx(test.pvalue)
    assert compared["interval_95"] == pytest.approx(list(test.confidence_interval()))
    assert compared["p_holm"] > compared["p_value"]

    ((recipe, count),) = summary["left_out"].items()
    other = client.get("/v1/studies/trial/summary", params={"recipe": recipe}).json()
    assert (count, other["all"]["durations"]["heart_rate_bpm"]["mean"]) == (1, 300)
    assert client.get("/v1/studies/trial/summary", params={"reference": "sham"}).status_code == 422


def test_an_empty_study_has_an_empty_summary(client):
    client.post("/v1/studies", json={"id": "new"})
    summary = client.get("/v1/studies/new/summary").json()
    assert (summary["animals"], summary["recipe"], summary["all"]["quality"]["recordings"]) == ([], None, 0)
