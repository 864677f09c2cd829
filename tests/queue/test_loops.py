import threading
from contextlib import contextmanager

import psycopg
import pytest

from beatfold.queue import loops
from beatfold.queue.loops import BrokerOutageError, Loop, stop_all


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(loops, "PATIENCE_S", 0.5)
    monkeypatch.setattr(loops, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(loops, "LONGEST_PAUSE_S", 0.02)


@contextmanager
def running(work):
    loop = Loop("the chore", work)
    loop.start()
    try:
        yield loop
    finally:
        stop_all([loop], 30)


def failing(error, tries):
    def work(loop):
        loop.beat()
        tries.append(error)
        raise error

    return work


def test_a_stuck_loop_is_a_problem_until_it_moves(eventually):
    freed = threading.Event()

    def work(loop):
        while loop.beat():
            freed.wait()
            loop.sleep(0.01)

    with running(work) as loop:
        assert eventually(loop.problem).startswith("the chore has made no progress")
        freed.set()
        eventually(lambda: loop.problem() is None)


def test_a_loop_that_only_fails_is_a_problem(eventually):
    with running(failing(KeyError("a bug"), [])) as loop:
        assert "no progress" in eventually(loop.problem)


@pytest.mark.parametrize("error", [psycopg.OperationalError("refused"), BrokerOutageError("refused")])
def test_an_outage_is_no_problem_and_is_logged_once(error, eventually, caplog):
    tries = []
    with running(failing(error, tries)) as loop:
        eventually(lambda: len(tries) > 75 and loop.problem() is None)

    assert caplog.text.count("the chore is waiting") == 1
