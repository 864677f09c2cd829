import csv
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatfold_cli.analysing.stitching import Overlap
from tests.needs import shared


@pytest.fixture
def truth(tmp_path, monkeypatch, pig_edf):
    monkeypatch.chdir(tmp_path)
    return pig_edf(tmp_path / "pig.edf")


def test_a_file_that_cannot_be_read_costs_a_line_and_the_status_but_not_the_others(truth, run_here):
    Path("cut.edf").write_bytes(Path("pig.edf").read_bytes()[:5000])

    run = run_here("analyze", "cut.edf", "./pig.edf", "--json", "--jobs", 1)

    (result,) = map(json.loads, run.out)
    assert (run.status, len(run.err)) == (1, 1) and "cut.edf: it is cut short" in run.err[0]
    assert (result["source"], result["start_s"]) == ("./pig.edf", 0)
    assert result["accepted"] is (result["rejection"] is None)
    assert result["markers"]["heart_rate_bpm"] == pytest.approx(truth.heart_rate_bpm, abs=1)


def test_a_rejection_exits_0_and_says_what_is_missing(tmp_path, run_here):
    (tmp_path / "a.csv").write_text("t,A2\n" + "".join(f"{row / 100},{row % 9}\n" for row in range(999)))

    run = run_here("analyze", tmp_path / "a.csv", "--json")

    assert (run.status, json.loads(run.out[0])["rejection"]["reason"]) == (0, "no_cardiac_channel")
    assert "--channel" in run.err[0]


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_a_long_file_loses_and_doubles_no_beat_at_its_windows_edges(tmp_path, pig_edf, run_here, method):
    true_s = np.array(pig_edf(tmp_path / "a.edf", 100, ecg_alone=True).beats_s)

    run = run_here("analyze", tmp_path / "a.edf", "--json", "--method", method, "--jobs", 1)

    windows = [json.loads(line) for line in run.out]
    found_s = np.concatenate([window["beats_s"] for window in windows])
    assert [window["start_s"] for window in windows] == [0, 30, 60, 90]
    assert all(0 <= beat_s - window["start_s"] < 30 for window in windows for beat_s in window["beats_s"])
    for beat_s in true_s[(true_s > 3) & (true_s < 98)]:
        assert (np.abs(found_s - beat_s) < 0.075).sum() == 1


@given(st.floats(0, 1), st.floats(0.1, 1.9), st.floats(-0.04, 0.04), st.floats(-0.04, 0.04))
def test_a_seam_gives_each_beat_once_though_the_windows_time_it_otherwise(phase, interval_s, early_s, late_s):
    true_s = np.arange(phase, 60, interval_s)
    seam = Overlap(30, tuple(true_s[(true_s > 26) & (true_s < 35)]))
    before, after = true_s + early_s, true_s + late_s

    mended_s = seam.stitch_end(before[before < 29.8]) + seam.stitch_start(after[after > 31])

    np.testing.assert_allclose(mended_s, true_s, atol=0.041)


def test_on_a_terminal_many_processes_draw_a_bar_and_give_the_same_lines(tmp_path, pig_edf, run_here):
    pig_edf(tmp_path / "a.edf", 100, ecg_alone=True)
    arguments = ["analyze", str(tmp_path), "--json"]
    screen, terminal = pty.openpty()

    command = [sys.executable, "-m", "beatfold_cli", *arguments, "--jobs", "2"]
    run = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, text=True, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    drawn = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
        while part := file.read(4096):
            drawn += part

    assert b"100%" in drawn
    assert run.stdout.splitlines() == run_here(*arguments, "--jobs", 1).out


def test_a_folder_becomes_a_csv_that_no_spreadsheet_runs(truth, run_here):
    Path("pig.edf").rename("=1+1.edf")

    named = run_here("analyze", "=1+1.edf", "--csv", "out.csv")
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    again = run_here("analyze", ".", "--csv", "out.csv")

    assert row["source"] == "'=1+1.edf"
    assert float(row["heart_rate_bpm"]) == pytest.approx(truth.heart_rate_bpm, abs=1)
    assert any("Heart rate" in line for line in named.out)
    assert (again.status, again.err) == (0, [])


def test_the_report_and_the_reference_come_with_the_json(truth, run_here):
    run = run_here("analyze", "pig.edf", "--json", "--report", "out.html", "--reference", "ECG")
    again = run_here("analyze", "pig.edf", "--report", "out.html")

    assert json.loads(run.out[0])["reference"]["channel"] == "ECG"
    assert again.status == 0 and "pig.edf" in Path("out.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--csv", "pig.edf"], "would replace it"),
        (["--report", "pig.edf"], "would replace it"),
        (["--csv", "no/such/folder.csv"], "No such file"),
        (["--json", "--csv", "-"], "both write to stdout"),
        (["--method", "best"], "'robust'"),
        (["--channel", "ecg"], "NAME=KIND"),
        (["--reference", "LVP"], "no reference channel 'LVP'"),
        (["--amplitude-band", "20"], "20-40"),
        (["--force-calibration", "50"], "0=0.02"),
        (["--calibration", "pig.edf"], "model"),
    ],
)
def test_a_wrong_flag_is_one_line_and_harms_nothing(truth, run_here, arguments, named):
    before = Path("pig.edf").read_bytes()

    run = run_here("analyze", "pig.edf", *arguments)

    assert (run.status, run.out, len(run.err)) == (1, [], 1) and named in run.err[0]
    assert Path("pig.edf").read_bytes() == before


def test_a_folder_without_recordings_is_a_failure(tmp_path, run_here):
    run = run_here("analyze", tmp_path)

    assert run.status == 1 and "holds no recordings" in run.err[0]


def test_senssmarttechs_sensors_give_their_authors_heart_rates(run_here):
    run = run_here("analyze", shared("files/senssmarttech"), "--json", "--species", "human", "--jobs", 1)

    rates_bpm = [json.loads(line)["markers"]["heart_rate_bpm"] for line in run.out]
    assert rates_bpm == pytest.approx([99.3, 91.2], abs=1.5)
