"""Background threads that restart after any failure, and report whether they still make progress."""

import logging
import threading
import time
from collections.abc import Callable, Iterable

from beatfold.logs import describe
from beatfold.queue.clock import Clock
from beatfold.retry import Backoff
from beatfold.store.db.database import is_outage

log = logging.getLogger(__name__)

RESTART = Backoff(first_s=0.2, longest_s=5.0)
REPEAT_LOG_S = 60.0

# Well past every timeout on a connection, so that only a thread that is truly stuck overruns it.
STUCK_AFTER_S = 120.0


class BrokerOutageError(Exception):
    """Kafka cannot be reached, or refuses a request."""


class Loop:
    """Runs `work` in a thread, and runs it again after a back-off whenever it raises.

    `work` opens its connections and then repeats `while loop.tick():`. Waiting for Postgres or Kafka to
    come back counts as progress, since restarting the process would not help. Any other failure does not.
    """

    def __init__(self, name: str, work: Callable[["Loop"], None], clock: Clock) -> None:
        self.name = name
        self._work = work
        self._clock = clock
        self._stopping = threading.Event()
        self._ticked_at = clock.now_s()
        self._failing_since: float | None = None
        self._ticks = 0
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def tick(self) -> bool:
        """Record progress. Returns False once the loop has been asked to stop."""
        self._ticked_at = self._clock.now_s()
        self._ticks += 1
        if self._ticks > 1:
            self._failing_since = None
        return not self.stopping

    def expect(self, duration_s: float) -> None:
        """Allow this much more time than usual before the next tick."""
        self._ticked_at = self._clock.now_s() + duration_s

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    def sleep(self, duration_s: float) -> None:
        """Wait, but return at once when the loop is asked to stop."""
        self._clock.wait(self._stopping, duration_s)

    def problem(self) -> str | None:
        idle_s = self._clock.now_s() - (self._failing_since or self._ticked_at)
        return f"{self.name} has made no progress for {idle_s:.0f} s" if idle_s > STUCK_AFTER_S else None

    def ask_to_stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(max(timeout_s, 0.0))

    def _run(self) -> None:
        failures = 0
        logged_at = 0.0

        while not self.stopping:
            self._ticks = 0
            try:
                self._work(self)
            except Exception as error:
                now = self._clock.now_s()
                worked_a_round = self._ticks > 1
                failures = 1 if worked_a_round else failures + 1

                outage = isinstance(error, BrokerOutageError) or is_outage(error)
                self._ticked_at = now
                self._failing_since = None if outage else self._failing_since or now
                if (failures == 1 or now - logged_at >= REPEAT_LOG_S) and not self.stopping:
                    logged_at = now
                    self._log_failure(error, outage)

                self.sleep(RESTART.wait_s(failures))

    def _log_failure(self, error: Exception, outage: bool) -> None:
        if outage:
            log.warning("%s is waiting: %s", self.name, describe(error))
        else:
            log.error("%s failed and will try again: %s", self.name, describe(error), exc_info=error)


def stop_all(loops: Iterable[Loop], timeout_s: float) -> None:
    """Ask every loop to stop, and wait for them for at most `timeout_s` of real time in total."""
    loops = list(loops)
    deadline = time.monotonic() + timeout_s
    for loop in loops:
        loop.ask_to_stop()
    for loop in loops:
        loop.join(deadline - time.monotonic())


def first_problem(loops: Iterable[Loop]) -> str | None:
    return next(filter(None, (loop.problem() for loop in loops)), None)
