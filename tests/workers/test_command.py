"""`beatfold worker` under signals."""

import json
import os
import signal
import subprocess

import psutil
import pytest

from tests.workers import faulty


@pytest.fixture
def start(database_url, faults, monkeypatch):
    """A function that starts a worker service in a process group of its own."""
    monkeypatch.setenv("BEATFOLD_DATABASE_URL", database_url)
    started = []

    def start(*flags):
        command = [*faulty.COMMAND, "worker", *flags]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True))
        return started[-1]

    yield start
    for service in started:
        service.kill()
        service.communicate()


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_sigterm_finishes_the_work_in_hand_and_takes_no_more(start, faults, put, sql, eventually):
    in_hand, waiting = put(channel="hang"), put(days_old=1)
    service = start("--processes", "1")
    (child,) = eventually(lambda: faults.tries("hang"))

    os.killpg(service.pid, signal.SIGTERM)
    os.kill(child, signal.SIGTERM)  # as systemd does
    lines = []
    while not lines or lines[-1]["message"] != "finishing the work in hand":
        lines.append(json.loads(service.stderr.readline()))
    faults.cure()
    lines += map(json.loads, service.stderr)

    assert service.wait() == 0
    assert (sql("SELECT recording_id FROM analyses"), sql("SELECT recording_id FROM outbox")) == (
        [in_hand],
        [waiting],
    )
    assert [line["recording_id"] for line in lines if line["message"] == "analysed"] == [str(in_hand)]
    assert is_gone(child)


def test_a_recording_that_kills_the_whole_service_is_parked_but_not_its_neighbour(
    start, faults, put, sql, eventually, monkeypatch
):
    monkeypatch.setenv("BEATFOLD_WORKER_ATTEMPTS", "1")
    neighbour = put(channel="hang")
    service = start("--processes", "2")
    eventually(lambda: faults.tries("hang"))
    killer = put(channel="kill the service")
    assert service.wait(90) == -signal.SIGKILL
    eventually(lambda: all(map(is_gone, faults.tries("hang") + faults.tries("kill the service"))))

    # The leases run out, and this time the killer is first in line.
    sql("UPDATE outbox SET available_at = now(), priority = (recording_id != :id)::int", id=killer)
    assert start("--processes", "2").wait(90) == -signal.SIGKILL
    assert len(faults.tries("hang")) == 1

    faults.cure()
    sql("UPDATE outbox SET available_at = now()")
    start("--processes", "1")
    eventually(lambda: sql("SELECT recording_id FROM analyses") == [neighbour])
    assert sql("SELECT recording_id FROM outbox WHERE parked_at IS NOT NULL AND error ~ 'died'") == [killer]
