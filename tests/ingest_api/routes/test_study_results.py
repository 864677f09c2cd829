import csv
import re
from datetime import UTC, datetime, timedelta

import pytest

START = datetime(2026, 3, 1, tzinfo=UTC)
STUDY = "/v1/studies/s"


@pytest.fixture
def crossover(client, store_result):
    """Three dogs get vehicle and then a drug, each at its own hour. The drug adds 20, 21 or 22 ms."""
    study = {"id": "s", "time_zone": "Europe/Paris", "lights_on": "07:00", "lights_off": "19:00"}
    client.post("/v1/studies", json=study | {"title": "<b>QT</b>"}).raise_for_status()

    for number, dog in enumerate(["=Rex", "Bo", "Cy"]):
        client.post("/v1/animals", json={"id": dog, "study": "s", "group": "all"}).raise_for_status()
        for hour, treatment in ((6 + number, "vehicle"), (30 + number, "drug")):
            dose = {"at": (START + timedelta(hours=hour)).isoformat(), "kind": "dose", "treatment": treatment}
            client.post(f"/v1/animals/{dog}/events", json=dose).raise_for_status()
            store_result(dog, hour - 1, heart_rate_bpm=80, qtc_ms=250, systole_ms=200)
            after = 255 + (20 + number) * (treatment == "drug")
            store_result(
                dog, hour + 1, rejection="S2 is faint", heart_rate_bpm=90, qtc_ms=after, systole_ms=1
            )


def rows_of(answer):
    return list(csv.DictReader(answer.raise_for_status().text.splitlines()))


def paged(client, path, **parameters):
    items, page = [], {"next": None}
    while not items or page["next"]:
        page = client.get(path, params=parameters | ({"cursor": page["next"]} if items else {})).json()
        items += page["items"]
    return items


def test_the_table_has_local_time_light_and_the_time_since_each_animals_dose(client, crossover):
    rows = paged(client, f"{STUDY}/markers", event="Dose", limit=5)
    shown = ("animal", "local_time", "phase", "hours_since_event", "treatment", "accepted", "qtc_ms")

    assert len(rows) == 12 and {row["group"] for row in rows} == {"all"}
    assert [[row[name] for name in shown] for row in rows[:4]] == [
        ["=Rex", "2026-03-01T06:00:00+01:00", "dark", -1, "vehicle", True, 250],
        ["=Rex", "2026-03-01T08:00:00+01:00", "light", 1, "vehicle", False, 255],
        ["=Rex", "2026-03-02T06:00:00+01:00", "dark", -1, "drug", True, 250],
        ["=Rex", "2026-03-02T08:00:00+01:00", "light", 1, "drug", False, 275],
    ]

    table = rows_of(client.get(f"{STUDY}/markers?format=csv&event=dose&occurrence=1&accepted=true"))
    assert list(table[0]) == list(rows[0])
    assert [(row["animal"], row["hours_since_event"]) for row in table[:2]] == [
        ("'=Rex", "-1.0"),
        ("'=Rex", "23.0"),
    ]


def test_the_days_equal_the_animals_own_and_can_be_split_by_light(client, crossover):
    days = paged(client, f"{STUDY}/daily", event="dose", occurrence=1, limit=4)
    own = client.get("/v1/animals/Bo/daily").json()["items"]

    assert [(day["animal"], day["days_since_event"]) for day in days[2:4]] == [("Bo", 0), ("Bo", 1)]
    assert [day["qtc_ms"] for day in days[2:4]] == [day["markers"]["qtc_ms"] for day in own] == [252.5, 263]

    halves = rows_of(client.get(f"{STUDY}/daily?format=csv&by_phase=true&animal==Rex&end=2026-03-01T23:00Z"))
    assert [(half["phase"], half["heart_rate_bpm"]) for half in halves] == [
        ("dark", "80.0"),
        ("light", "90.0"),
    ]


def test_a_crossover_is_compared_within_each_animal_and_failed_sounds_cost_only_their_own_markers(
    client, crossover
):
    found = client.get(f"{STUDY}/responses?marker=qtc_ms").json()
    drug = found["arms"][-1]

    assert (found["event"], found["reference"], found["unit"]) == ("dose", "vehicle", "ms")
    assert (drug["arm"], drug["start_h"], drug["mean"], drug["difference"], drug["test"]) == (
        "drug",
        1,
        26,
        21,
        "paired",
    )
    assert rows_of(client.get(f"{STUDY}/responses?marker=qtc_ms&format=csv"))[-1]["difference"] == "21.0"
    assert {own["start_h"] for own in client.get(f"{STUDY}/responses?marker=systole_ms").json()["arms"]} == {
        -1
    }


def test_a_guessed_time_is_left_out_unless_it_is_asked_for(client, crossover, store_result, small_recording):
    store_result("Bo", recording=small_recording(10, animal="Bo", time_uncertain=True), heart_rate_bpm=200)

    found = client.get(f"{STUDY}/responses").json()
    assert found["notes"] == ["Recordings whose time is uncertain are left out: 1."]
    assert len(client.get(f"{STUDY}/responses?uncertain=true").json()["animals"]) == len(found["animals"]) + 1


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("markers?event=dos&format=csv", "its kinds are 'dose'"),
        ("responses?marker=qtc", "no marker 'qtc'"),
        ("responses?reference=placebo", "the arms are 'drug', 'vehicle'"),
        ("report?bin_h=0.001", "the limit is 1000"),
    ],
)
def test_a_mistyped_request_names_the_choices(client, query, cause):
    client.post("/v1/studies", json={"id": "s"})
    client.post("/v1/animals", json={"id": "Bo", "study": "s"})
    for day, treatment in ((1, "drug"), (2, "vehicle")):
        client.post(
            "/v1/animals/Bo/events",
            json={"at": f"2026-03-0{day}T00:00Z", "kind": "dose", "treatment": treatment},
        )

    answer = client.get(f"{STUDY}/{query}")
    assert answer.status_code == 422 and cause in answer.json()["detail"]


def test_the_report_stands_alone_and_states_its_methods_and_exclusions(client, crossover):
    first = client.get(f"{STUDY}/markers").json()["items"][0]["recording_id"]
    client.post(f"/v1/recordings/{first}/withdraw", json={"reason": "<i>wrong dog</i>"}).raise_for_status()

    report = client.get(f"{STUDY}/report").text
    words = " ".join(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", report, flags=re.S).split())

    assert "<b>QT" not in report and "<i>wrong" not in report
    assert not re.search(
        r"<(script|link|img)[^>]* (src|href)=", re.sub(r"<script>.*?</script>", "", report, flags=re.S)
    )
    for stated in (
        "3 animals and 11 recordings",
        "QTc: drug against vehicle",
        "=Rex, event 1, has no baseline",
        "low contrast (6)",
        "wrong dog",
        "Each treatment was compared with vehicle",
        "robust 2",
    ):
        assert stated in words
