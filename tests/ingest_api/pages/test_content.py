import base64
import csv
import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from plotly.graph_objects import Layout

from beatfold.longitudinal.groups import Spread
from beatfold.plots import trends
from beatfold.store.db.tables.work import outbox
from beatfold.store.jobs.outbox import requeue
from ingest_api.pages import animal, herd
from ingest_api.pages.filters import spread
from ingest_api.pages.sparklines import HEIGHT, sparkline


def figure(page, name):
    found = re.search(rf'data-figure="{name}".*?application/json">(.*?)</script>', page.text, re.S)
    spec = json.loads(found[1])
    assert Layout(spec["layout"])
    return spec


def drawn(spec, name):
    """The values of the first panel's traces of that name."""
    traces = [trace for trace in spec["data"] if trace.get("name") == name]
    return [
        np.frombuffer(base64.b64decode(trace["y"]["bdata"]), "<f4")
        for trace in traces
        if trace["yaxis"] == traces[0]["yaxis"]
    ]


def test_a_new_service_says_what_to_do_first(admin):
    assert "Add the first animal" in admin.get("/").text
    assert "Add the first study" in admin.get("/studies").text
    assert "token create --role gateway" in admin.get("/gateways").text
    assert "It has no implant" in admin.submit("/add/animal", id="a", study="default").text
    assert "Groups are compared here" in admin.get("/studies/default").text


def test_the_herd_has_alerts_first_and_is_paged_and_searched(admin, lab, monkeypatch):
    monkeypatch.setattr(herd, "PAGE_SIZE", 2)
    for name in ("a", "b"):
        lab.record(lab.animal(name), 0)
    lab.fall_ill(lab.animal("z"))

    def listed(query):
        return re.findall(r'<td><a class="name" href="/animals/(\w+)"', admin.get(query).text)

    assert [listed(query) for query in ("/", "/?page=2", "/?search=B")] == [["z", "a"], ["b"], ["b"]]
    assert re.search(r"S1 amplitude <b>▼ \d+%", admin.get("/").text)


@pytest.mark.parametrize("max_dots", [1000, 1])
def test_a_trend_is_in_the_studys_clock_and_keeps_rejected_values_apart(admin, lab, monkeypatch, max_dots):
    monkeypatch.setattr(trends, "MAX_DOTS", max_dots)
    pig = lab.animal(zone="Europe/Paris")
    ids = [lab.record(pig, 216, heart_rate_bpm=80), lab.record(pig, 217, stage="sounds", heart_rate_bpm=150)]

    page = admin.get("/animals/pig")
    spec, cells = figure(page, "trends"), admin.get(figure(page, "hours")["source"]).json()["data"][0]

    assert spec["shared"] == {
        "times": ["2026-03-29T01:00:00", "2026-03-29T03:00:00"],
        "ids": [*map(str, ids)],
    }
    assert drawn(spec, "Accepted")[0] == pytest.approx([80, np.nan], nan_ok=True)
    assert [row[-1] for row in cells["text"][:4]] == [None, "Accepted", None, "Low contrast"]
    assert cells["customdata"][3][-1] == str(ids[1])


def test_two_series_are_never_one_line(admin, lab):
    pig = lab.animal()
    lab.record(pig, 0, implant="BF-1", heart_rate_bpm=80)
    lab.record(pig, 30, implant="BF-2", heart_rate_bpm=90)

    page = admin.get("/animals/pig")
    later, earlier = drawn(figure(page, "trends"), "Accepted")

    assert "in 2 series" in page.text
    assert [*earlier, *later] == pytest.approx([80, np.nan, np.nan, 90], nan_ok=True)


def test_a_rejected_recording_neither_makes_a_series_nor_flattens_the_trend(admin, lab):
    pig = lab.animal()
    lab.record(pig, 0, heart_rate_bpm=80)
    lab.record(pig, 1, heart_rate_bpm=90)
    lab.record(pig, 2, stage="signal", heart_rate_bpm=900, amplitude_unit=None)

    page = admin.get("/animals/pig")
    scale = figure(page, "trends")["layout"]["yaxis"]["autorangeoptions"]

    assert "2 series" not in page.text
    assert scale["clipmin"] < 80 and 90 < scale["clipmax"] < 120


def test_many_recordings_are_drawn_as_days_that_lead_to_them(admin, lab, monkeypatch):
    monkeypatch.setattr(animal, "_MAX_POINTS", 2)
    pig = lab.animal()
    for hour, rate in ((0, 80), (1, 90), (2, 100), (240, 70)):
        lab.record(pig, hour, heart_rate_bpm=rate)

    spec = figure(admin.get("/animals/pig"), "trends")
    medians = next(trace for trace in spec["data"] if trace.get("name") == "Daily median")
    assert medians["y"] == [90, None, 70, None] and not drawn(spec, "Accepted")

    day = figure(admin.get(f"/animals/pig{spec['link']}{medians['customdata'][0]}"), "trends")
    assert list(drawn(day, "Accepted")[0]) == [80, 90, 100]


def test_earlier_periods_can_be_reached_and_any_marker_added(admin, lab):
    pig = lab.animal()
    for hour in (0, 24 * 20):
        lab.record(pig, hour)

    last = admin.get("/animals/pig?days=7&marker=s2_duration_ms")
    assert "3 Apr 2026 to 9 Apr 2026" in last.text and "until=2026-04-02" in last.text
    assert "S2 duration" in figure(last, "trends")["layout"]["yaxis"]["title"]["text"]
    assert "Nothing was measured" in admin.get("/animals/pig?days=7&until=2026-04-02").text
    assert "was not measured" in admin.get("/animals/pig?marker=force_lag_ms").text


def test_a_recording_that_is_dated_in_the_future_can_be_found(admin, lab):
    misdated = lab.record(lab.animal(), 24 * 365 * 40)

    page = admin.get("/animals/pig").text
    assert f"/recordings/{misdated}" in page and "No recordings yet" not in page


def test_simulated_recordings_are_marked_though_their_animal_is_not(admin, lab):
    pig = lab.animal()
    lab.record(pig, 0)
    lab.analyse(lab.receive(pig, 1, simulated=True), lab.markers_at(1))

    rows = csv.DictReader(admin.get("/animals/pig/markers.csv").text.splitlines())
    assert [row["simulated"] for row in rows] == ["false", "true"]
    assert "Simulated" in admin.get("/").text
    assert "mixed with real ones in these days: 1 of 2" in admin.get("/animals/pig").text


def test_a_study_compares_its_groups_by_animal(admin, lab):
    for name, group, rate in (("a", "control", 80), ("b", "control", 82), ("c", "hf", 100), ("d", "hf", 104)):
        lab.animal(name, group=group)
        for hour in range(3):
            lab.record(name, hour, heart_rate_bpm=rate)

    page = admin.get("/studies/trial?first=&last=")
    assert [trace["y"] for trace in figure(page, "groups")["data"][:2]] == [[80, 82], [100, 104]]
    assert "hf against control" in page.text and "102.0 ± 2.8" in page.text and "2 and 2" in page.text
    assert "hf against" not in admin.get("/studies/trial?last=2026-03-19").text


def test_a_group_with_no_recordings_yet_is_not_the_reference(admin, lab):
    lab.animal("idle", group="control")
    for name in ("high", "low"):
        lab.record(lab.animal(name, group=name), 0)

    assert "low against high" in admin.get("/studies/trial").text
    assert 'name="reference"' in admin.get("/studies/trial?reference=control").text


@pytest.mark.parametrize(
    ("mean", "sd", "text"),
    [(84.02, 17.2, "84 ± 17"), (22.4, 3.01, "22.4 ± 3.0"), (744.2, 153, "744 ± 153"), (0, 0, "0 ± 0")],
)
def test_a_mean_and_its_spread_have_the_same_decimals(mean, sd, text):
    assert spread(Spread(5, mean, sd)) == text


def test_recordings_that_wait_for_an_animal_are_pointed_out(admin, visitor_as, lab):
    lab.animal()
    lab.receive(None, 0, implant="BF-9")
    lab.receive(None, 1, file_animal="pig 9")

    assert "Waiting for an animal: 2 recordings" in admin.get("/").text
    page = admin.get("/gateways").text
    assert "/add/assignment?implant=BF-9" in page and "/add/animal?name=pig%209" in page
    assert 'value="pig 9"' in admin.get("/add/animal?name=pig%209").text

    limited = visitor_as("viewer", studies=("trial",))
    assert (
        "Waiting for an animal" not in limited.get("/").text and "pig 9" not in limited.get("/gateways").text
    )


def test_what_an_implant_recorded_before_its_surgery_is_no_standing_warning(admin, lab):
    lab.receive(None, 0, implant="BF-9")
    admin.submit("/add/assignment", implant="BF-9", animal=lab.animal(), starts_at="2026-07-01T09:30")

    assert "Waiting for an animal" not in admin.get("/").text
    assert "Recordings with no animal" in admin.get("/gateways").text


def test_a_recording_that_broke_a_worker_is_not_analysed_for_its_page(admin, engine, store_result):
    recording_id, now = store_result("pig", heart_rate_bpm=90), datetime.now(UTC)
    assert "data-figure" in admin.get(f"/recordings/{recording_id}").text

    with engine.begin() as connection:
        requeue(connection, [recording_id])
        connection.execute(outbox.update().values(parked_at=now, error="It hung"))
    page = admin.get(f"/recordings/{recording_id}").text
    assert "It hung" in page and "data-figure" not in page


def test_a_steady_animals_line_is_flat_and_a_missing_day_breaks_it():
    line = sparkline([90, 91, None, 89, 90])
    heights = [float(y) for y in re.findall(r" ([\d.]+)", line.path)]
    assert max(heights) - min(heights) < 0.1 * HEIGHT
    assert (line.path.count("M"), line.last) == (2, 90)
