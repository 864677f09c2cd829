import threading
from contextlib import ExitStack

import psycopg
import pytest

from beatfold.queue.loops import RESTART, STUCK_AFTER_S, BrokerOutageError, Loop, stop_all


@pytest.fixture
def start(clock):
    with ExitStack() as stack:

        def start(work):
            loop = Loop("the task", work, clock)
            loop.start()
            stack.callback(stop_all, [loop], 30)
            return loop

        yield start


@pytest.fixture
def fail_for(start, clock, eventually):
    """A function that lets a loop raise one error for so many seconds, and gives the loop."""

    def fail_for(error, duration_s):
        attempts = threading.Semaphore(0)

        def work(loop):
            loop.tick()
            attempts.release()
            raise error

        loop, until = start(work), clock.now_s() + duration_s
        while clock.now_s() < until:
            eventually(lambda: clock.advance(RESTART.longest_s) or attempts.acquire(timeout=1))
        return loop

    return fail_for


def test_a_stuck_loop_is_a_problem_until_it_moves(start, clock, eventually):
    stuck, freed = threading.Event(), threading.Event()

    def work(loop):
        while loop.tick():
            stuck.set()
            freed.wait()
            loop.sleep(0.01)

    loop = start(work)
    stuck.wait()
    assert loop.problem() is None

    clock.advance(STUCK_AFTER_S + 1)
    assert loop.problem().startswith("the task has made no progress")
    freed.set()
    eventually(lambda: loop.problem() is None)


def test_a_loop_that_only_fails_is_a_problem(fail_for):
    assert "no progress" in fail_for(KeyError("a bug"), 2 * STUCK_AFTER_S).problem()


@pytest.mark.parametrize("error", [psycopg.OperationalError("refused"), BrokerOutageError("refused")])
def test_an_outage_is_no_problem_and_is_logged_once_a_minute(error, fail_for, caplog):
    assert fail_for(error, 150).problem() is None
    assert 2 <= caplog.text.count("the task is waiting") <= 3
