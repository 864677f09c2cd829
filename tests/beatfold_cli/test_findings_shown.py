import csv
import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from beatfold import Recording
from beatfold.formats import container
from beatfold.simulation.pig import Episode, Pig, simulate


def stopping(start_s, end_s):
    """90 s of ECG, in which the heart stops for a while."""
    episode = Episode("asystole", start_s, end_s)
    made = simulate(
        Pig("pig", 1, implant="V2"), datetime(2026, 3, 2, 4, tzinfo=UTC), duration_s=90, episode=episode
    )
    name = f"pig{container.SUFFIX}"
    Path(name).write_bytes(container.encode(Recording(made.recording.channels[:1])))
    return name


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_finding_is_in_the_table_the_csv_and_the_report(run_here):
    run = run_here("analyze", stopping(40, 46), "--csv", "out.csv", "--report", "out.html", "--jobs", 1)

    assert ["asystole" in line for line in run.out[1:4]] == [False, True, False]
    assert "1 with findings" in run.out[-1]
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [row["findings"] for row in rows] == ["", "asystole", ""]
    assert "<strong>Asystole</strong>" in Path("out.html").read_text()


def test_a_finding_is_timed_from_the_start_of_the_file_as_the_beats_are(run_here):
    second = json.loads(run_here("analyze", stopping(40, 46), "--json", "--jobs", 1).out[1])
    (finding,) = second["findings"]
    for edge_s in (finding["start_s"], finding["end_s"]):
        assert min(abs(beat_s - edge_s) for beat_s in second["beats_s"]) < 0.01
    assert (finding["start_s"], finding["end_s"]) == pytest.approx((40, 46), abs=1)


@pytest.mark.parametrize(("end_s", "kind"), [(30.8, "pause"), (32.5, "asystole")])
def test_a_pause_across_the_edge_of_two_windows_is_found_once_and_whole(run_here, end_s, kind):
    run = run_here("analyze", stopping(28.6, end_s), "--json", "--jobs", 1)
    (finding,) = (finding for line in run.out for finding in json.loads(line)["findings"])
    assert finding["kind"] == kind and finding["start_s"] < 28.6 and finding["end_s"] > end_s
