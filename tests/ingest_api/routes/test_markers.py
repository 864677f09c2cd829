import csv
import io

import pytest

from beatfold.analysis.core.markers import MARKERS
from beatfold.formats.spreadsheet import cell
from ingest_api.exports import spreadsheet


def rates(page):
    return [item["markers"]["heart_rate_bpm"] for item in page["items"]]


def test_markers_come_in_order_of_recording_time_by_page_and_range(client, store_result):
    for number in (3, 0, 4, 1, 2):
        store_result("A", number, heart_rate_bpm=60 + number)

    first = client.get("/v1/animals/A/markers?limit=3").json()
    second = client.get("/v1/animals/A/markers", params={"limit": 2, "cursor": first["next"]}).json()
    assert (rates(first), rates(second), second["next"]) == ([60, 61, 62], [63, 64], None)

    ranged = client.get("/v1/animals/A/markers?start=2026-03-01T02:00:00+01:00&end=2026-03-01T03:00:00Z")
    assert rates(ranged.json()) == [61, 62]
    assert (
        client.get("/v1/animals/A/markers?start=2026-03-02T00:00Z&end=2026-03-01T00:00Z").status_code == 422
    )


def test_a_rejected_recording_keeps_what_was_measured(client, store_result):
    recording_id = store_result("A", rejection="S2 is faint", heart_rate_bpm=88)

    (item,) = client.get("/v1/animals/A/markers").json()["items"]
    assert (item["accepted"], item["rejection"]["reason"]) == (False, "low_contrast")
    assert item["markers"] == dict.fromkeys(MARKERS) | {"heart_rate_bpm": 88}

    recording = client.get(f"/v1/recordings/{recording_id}").json()
    assert (recording["rejection"], recording["markers"]) == (item["rejection"], item["markers"])
    (stored,) = client.get(f"/v1/recordings/{recording_id}/analyses").json()["items"]
    assert (stored["id"], stored["analysis"]["beats_s"]) == (item["analysis_id"], [0.25, 1.0, 1.75])


def test_csv_has_every_row_under_the_same_names(client, store_result, monkeypatch):
    monkeypatch.setattr(spreadsheet, "_ROWS_A_QUERY", 2)
    name = '=SUM("é",1)'
    for number in range(3):
        store_result(name, number, heart_rate_bpm=60.25 + number, s1_onset_ms=-4.5)
    store_result(name, 3, rejection="@risk")

    answer = client.get(f"/v1/animals/{name}/markers?format=csv&limit=1")
    rows = list(csv.DictReader(io.StringIO(answer.text)))

    assert answer.headers["content-type"] == "text/csv; charset=utf-8"
    assert 'filename="_SUM___1_-markers.csv"' in answer.headers["content-disposition"]
    assert set(MARKERS) < set(rows[0])
    assert [row["heart_rate_bpm"] for row in rows] == ["60.25", "61.25", "62.25", ""]
    assert (rows[0]["animal"], rows[0]["s1_onset_ms"], rows[0]["accepted"]) == (f"'{name}", "-4.5", "true")
    assert (rows[3]["rejection"], rows[3]["rejection_message"]) == ("low_contrast", "'@risk")


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("+1", "'+1"),
        (" -a", "' -a"),
        ("\t=1", "\t'=1"),
        ("a;=1", "a;'=1"),
        ("a\n@b", "a\n'@b"),
        ("a-b", "a-b"),
    ],
)
def test_no_cell_can_start_a_formula(text, safe):
    assert cell(text) == safe
