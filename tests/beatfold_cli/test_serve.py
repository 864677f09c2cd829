"""The commands as a user runs them."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import httpx
import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

from beatfold.errors import BeatfoldError
from beatfold.formats import container
from beatfold.recording import Channel, FileOrigin, Recording
from beatfold.simulation.pig import Pig, simulate
from beatfold_cli.main import build_app

COMMAND = [sys.executable, "-m", "beatfold_cli"]


def run(*arguments, **environment):
    result = CliRunner().invoke(
        build_app(), [str(argument) for argument in arguments], env=environment, catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


@contextmanager
def serving(data_dir):
    environment = os.environ | {"BEATFOLD_WORKER_PROCESSES": "1"}
    command = [*COMMAND, "serve", "--port", "0", "--data-dir", data_dir]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            lines = (json.loads(line) for line in process.stderr)
            yield process, next(line["url"] for line in lines if "url" in line)
        finally:
            process.kill()


def analysed(client, recording):
    client.post("/v1/recordings", content=container.encode(recording)).raise_for_status()
    while (result := client.get(f"/v1/recordings/{recording.id}").json())["state"] == "queued":
        time.sleep(0.2)
    return result


def test_from_a_first_token_to_markers_and_on_to_an_external_database(tmp_path, new_database):
    data_dir, at = tmp_path / "my data", datetime(2026, 3, 1, 3, tzinfo=UTC)
    simulated = simulate(Pig("p", seed=1), at)
    flat = Recording(
        (Channel("ECG", "ecg", "mV", 498, np.zeros(14_940)),), recorded_at=at, origin=FileOrigin("B")
    )

    (admin,) = run("token", "create", "--role", "admin", "--data-dir", data_dir).splitlines()
    with (
        serving(data_dir) as (process, url),
        httpx.Client(base_url=url, timeout=60, trust_env=False) as client,
    ):
        client.headers["Authorization"] = f"Bearer {admin}"
        result = analysed(client, replace(simulated.recording, origin=FileOrigin("A")))
        assert result["markers"]["heart_rate_bpm"] == pytest.approx(simulated.truth.heart_rate_bpm, abs=3)
        assert analysed(client, flat)["rejection"]["reason"] == "flat_signal"

        viewer = run("token", "create", "--role", "viewer", "--data-dir", data_dir).strip()
        client.headers["Authorization"] = f"Bearer {viewer}"
        assert len(client.get("/v1/animals/A/markers").json()["items"]) == 1
        run("token", "revoke", 2, "--data-dir", data_dir)
        assert client.get("/v1/animals/A/markers").status_code == 401
        assert "2 recordings" in run("backup", tmp_path / "backup", "--data-dir", data_dir)

        children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        log = process.stderr.read()
        assert process.wait() == 0
        assert admin not in log and viewer not in log and "Traceback" not in log
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, 5)[1])

    external = {"BEATFOLD_DATABASE_URL": new_database(migrated=False)}
    assert "2 recordings" in run("restore", tmp_path / "backup", **external)
    assert [line.split()[2::3] for line in run("token", "list", **external).splitlines()[1:]] == [
        ["admin", "valid"],
        ["viewer", "revoked"],
    ]


def test_an_external_database_is_migrated_only_when_asked(new_database):
    external = {"BEATFOLD_DATABASE_URL": new_database(migrated=False)}
    with pytest.raises(BeatfoldError, match="beatfold migrate"):
        run("token", "create", "--role", "admin", **external)

    run("migrate", **external)
    run("token", "create", "--role", "gateway", "--name", "[barn]", "--days", 30, **external)
    listed = run("token", "list", **external)
    assert "[barn]" in listed and "expires" in listed

    with pytest.raises(BeatfoldError, match=r"^only a viewer"):
        run("token", "create", "--role", "admin", "--study", "s", **external)
    with pytest.raises(BeatfoldError, match="no token '7'"):
        run("token", "revoke", 7, **external)


def test_what_stops_a_start_is_said_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        unreachable = f"postgresql://lab:hunter2@127.0.0.1:{deaf.getsockname()[1]}/hearts"
        cases = {
            "already in use": {"BEATFOLD_PORT": str(taken.getsockname()[1])},
            "Connection refused": {"BEATFOLD_PORT": "0", "BEATFOLD_DATABASE_URL": unreachable},
            "BEATFOLD_PORT is invalid": {"BEATFOLD_PORT": "http"},
        }
        for cause, environment in cases.items():
            command = [*COMMAND, "serve", "--data-dir", tmp_path / "data"]
            result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
            (line,) = result.stderr.splitlines()
            assert result.returncode == 1 and cause in line and "hunter2" not in line
    assert not (tmp_path / "data").exists()
