import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import httpx
import numpy as np
import psutil
import pytest

import beatfold
from beatfold.formats import container
from beatfold.simulation.pig import Pig, simulate
from tests.needs import shared

DEMO = [sys.executable, "-m", "beatfold_cli", "demo", "--port", "0"]
AT = datetime(2026, 3, 2, 4, tzinfo=UTC)


@contextmanager
def running_demo(temporary, *flags, until):
    """Gives a client and what was printed. Leaves by Ctrl-C, and holds that nothing is left behind."""
    # The demo must not heed a deployment's database, so it does no harm that this one does not exist.
    environment = os.environ | {
        "TMPDIR": str(temporary),
        "BEATFOLD_DATABASE_URL": f"postgresql:///x?host={temporary}",
    }
    with subprocess.Popen(
        [*DEMO, *map(str, flags)], stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True
    ) as demo:
        try:
            printed = ""
            while until not in printed:
                printed += (line := demo.stdout.readline())
                assert line, printed
            url, token = re.search(r"(http://\S+)/sign-in\?token=(\S+)", printed).groups()
            with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}, timeout=60) as api:
                yield api, printed

            family = psutil.Process(demo.pid).children(recursive=True)
            os.killpg(demo.pid, signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()

    assert len(family) > 3
    assert [p for p in psutil.wait_procs(family, 5)[1] if p.status() != psutil.STATUS_ZOMBIE] == []
    assert not list(temporary.glob("beatfold-demo-*"))


def test_real_pigs_go_over_ble_to_their_markers(tmp_path):
    pigs = shared("data/pigs")
    references = [json.loads(line) for line in (pigs / "reference.jsonl").read_text().splitlines()]

    with running_demo(tmp_path, "--replay", pigs, until="Still running") as (api, printed):
        assert printed.count("only pressure") == 1

        errors_bpm = []
        for reference in references:
            (item,) = api.get(f"/v1/animals/{reference['record']}/markers").json()["items"]
            errors_bpm.append(abs((item["markers"]["heart_rate_bpm"] or 0) - reference["heart_rate_bpm"]))

            stored = container.decode(api.get(f"/v1/recordings/{item['recording_id']}/container").content)
            assert stored.content_digest == beatfold.read(pigs / f"{reference['record']}.hea").content_digest

    assert np.mean(np.array(errors_bpm) <= 3) >= 0.95


def test_strain_force_and_acceleration_alone_go_the_whole_way(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    for name, implant, first in (("strain", "strain", 1), ("force", "force", 0), ("acceleration", "V1", 1)):
        recording = simulate(Pig(name, 1, implant=implant), AT).recording
        (folder / f"{name}.beatfold").write_bytes(
            container.encode(replace(recording, channels=recording.channels[first:]))
        )

    with running_demo(tmp_path, "--replay", folder, until="Still running") as (api, _):
        for name, marker in (
            ("strain", "strain_amplitude_ue"),
            ("force", "force_lag_ms"),
            ("acceleration", "systole_ms"),
        ):
            (item,) = api.get(f"/v1/animals/{name}/markers").json()["items"]
            assert item["accepted"]
            assert item["markers"][marker] > 0
            assert marker in api.get(f"/v1/animals/{name}/markers?format=csv").text
            assert api.get(f"/v1/recordings/{item['recording_id']}/edf").status_code == 200


def test_ctrl_c_while_the_simulated_study_loads_leaves_nothing_behind(tmp_path):
    with running_demo(tmp_path, until="/metrics") as (api, _):
        animals = api.get("/v1/animals").json()["items"]
        assert [animal["simulated"] for animal in animals] == [True] * 7


def test_exit_fails_when_a_file_is_missing_from_the_results(tmp_path):
    whole = container.encode(simulate(Pig("a", 1), AT, duration_s=8).recording)
    (tmp_path / "whole.beatfold").write_bytes(whole)
    (tmp_path / "cut.beatfold").write_bytes(whole[:-9])

    done = subprocess.run([*DEMO, "--exit", "--replay", tmp_path], capture_output=True, text=True)
    assert done.returncode == 1
    assert "cut short" in done.stderr
    assert re.search(r"whole +. of 1 ", done.stdout)


@pytest.mark.parametrize(
    ("flag", "cause"), [("--replay", "holds no recording"), ("--data-dir", "is not empty")]
)
def test_a_wrong_folder_gets_one_plain_line(tmp_path, flag, cause):
    (tmp_path / "notes.md").write_text("Mine.")
    done = subprocess.run([*DEMO, flag, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr
