"""The worker service with real processes, when recordings or the database misbehave."""

import sys

import psutil
import pytest

from beatfold.store.jobs import outbox
from workers import process, service
from workers.service import running_workers

ANALYSED = "SELECT recording_id FROM analyses"
PARKED = "SELECT recording_id FROM outbox WHERE parked_at IS NOT NULL"
FAILURES = "SELECT label || ' ' || count FROM tallies WHERE measure = 'failures' ORDER BY label"


def test_bad_recordings_are_retried_then_parked_and_the_rest_are_analysed(
    either_queue, engine, database_url, faults, put, sql, eventually, monkeypatch
):
    monkeypatch.setenv("BEATFOLD_WORKER_ATTEMPTS", "2")
    bad = {fault: put(channel=fault) for fault in ("raise", "crash")}
    innocent = [put(channel="slow") for _ in range(4)]

    with running_workers(database_url, processes=2) as workers:
        eventually(lambda: len(sql(PARKED)) == 2 and sorted(sql(ANALYSED)) == sorted(innocent))
        with engine.begin() as connection:
            errors = {state.recording_id: state.error for state in outbox.parked(connection)}

        assert errors[bad["raise"]] == r"ValueError: a bug\x00 in postgresql://me:***@db"
        assert errors[bad["crash"]].startswith("the analysis process was ended by signal 9")
        assert [len(faults.tries(fault)) for fault in ("raise", "crash", "slow")] == [2, 2, 4]
        assert sql(FAILURES) == ["crash 2", "error 2"]
        assert workers.problem() is None

        faults.cure()
        with engine.begin() as connection:
            outbox.retry(connection)
        eventually(lambda: not sql("SELECT 1 FROM outbox"))

    assert sql("SELECT sum(count) FROM verdict_counts") == [6]
    assert sql("SELECT sum(count) FROM tallies WHERE measure = 'time_to_result'") == [6]
    assert not sql("SELECT id FROM workers")


def test_a_hang_is_parked_and_keeps_its_lease_until_then(
    engine, database_url, faults, put, sql, eventually, monkeypatch
):
    for name, value in {"TIMEOUT_S": "4", "LEASE_S": "2", "ATTEMPTS": "1"}.items():
        monkeypatch.setenv(f"BEATFOLD_WORKER_{name}", value)
    put(channel="hang")

    with running_workers(database_url, processes=1):
        eventually(lambda: faults.tries("hang"))
        (first_lease,) = sql("SELECT available_at FROM outbox")
        eventually(lambda: sql(PARKED))

    assert sql("SELECT error FROM outbox") == ["the analysis took longer than 4 s"]
    assert sql("SELECT available_at FROM outbox")[0] > first_lease


def test_a_process_that_stops_answering_is_replaced(database_url, faults, put, sql, eventually, monkeypatch):
    monkeypatch.setenv("BEATFOLD_WORKER_ATTEMPTS", "1")
    monkeypatch.setattr(process, "SILENCE_FACTOR", 0.05)
    put(channel="freeze")

    with running_workers(database_url, processes=1):
        (frozen,) = eventually(lambda: faults.tries("freeze"))
        eventually(lambda: psutil.Process(frozen).status() == psutil.STATUS_STOPPED)
        faults.cure()
        eventually(lambda: sql(ANALYSED))
        assert not psutil.pid_exists(frozen)


def test_a_database_outage_parks_nothing(
    either_queue, database_url, faults, put, sql, eventually, database_outage, monkeypatch, caplog
):
    monkeypatch.setenv("BEATFOLD_WORKER_ATTEMPTS", "1")
    ids = [put(channel="hang"), put(days_old=1)]

    with running_workers(database_url, processes=1) as workers:
        eventually(lambda: faults.tries("hang"))
        with database_outage():
            faults.cure()
            eventually(lambda: "no analysis: OperationalError" in caplog.text)
            assert workers.problem() is None
        eventually(lambda: sorted(sql(ANALYSED)) == sorted(ids))

    assert len(set(faults.tries("hang"))) == 1, "the process was kept"
    assert sql(FAILURES) == ["interrupted 1"]


def test_work_that_outlasts_a_shutdown_is_let_go_at_no_cost(
    database_url, faults, put, sql, eventually, monkeypatch
):
    monkeypatch.setattr(service, "FINISH_S", 0.1)
    monkeypatch.setattr(service, "RELEASE_S", 30)
    put(channel="hang")
    sql("UPDATE outbox SET claim = gen_random_uuid()")  # abandoned, so it is charged beforehand

    with running_workers(database_url, processes=1):
        (pid,) = eventually(lambda: faults.tries("hang"))
        assert sql("SELECT attempts FROM outbox") == [1]

    assert not psutil.pid_exists(pid)
    assert sql("SELECT attempts = 0 AND claim IS NULL AND available_at <= now() FROM outbox") == [True]


@pytest.mark.usefixtures("faults")
def test_processes_that_cannot_start_fail_liveness_and_cost_no_recording(
    database_url, clock, put, sql, eventually, monkeypatch
):
    monkeypatch.setattr(process, "COMMAND", (sys.executable, "-S", "-c", "raise SystemExit(3)"))
    put()

    with running_workers(database_url, processes=1, clock=clock) as workers:
        eventually(
            lambda: clock.advance(5) or (workers.problem() or "").startswith("worker 1 has made no progress")
        )

    assert sql("SELECT attempts = 0 AND claim IS NULL FROM outbox") == [True]
