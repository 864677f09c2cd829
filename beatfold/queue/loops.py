"""Threads that outlast outages, and can tell when they have stopped making progress."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterable

from beatfold.logs import describe
from beatfold.store.db.database import is_outage

log = logging.getLogger(__name__)

FIRST_PAUSE_S = 0.2
LONGEST_PAUSE_S = 5.0
REPEAT_COMPLAINT_S = 60.0

# Well past every timeout on a connection, so that only a thread that is truly stuck overruns it.
PATIENCE_S = 120.0


class BrokerOutageError(Exception):
    """Kafka cannot be reached, or refuses us."""


class Loop:
    """Runs `work` in a thread, and again after a pause whenever it raises.

    `work` holds its connections and goes round `while loop.beat():`. Waiting out an outage of Postgres
    or Kafka counts as progress, since a restart would not end it. Failing for another cause does not.
    """

    def __init__(self, name: str, work: Callable[["Loop"], None]) -> None:
        self.name = name
        self._work = work
        self._stopping = threading.Event()
        self._beat_at = time.monotonic()
        self._failing_since: float | None = None
        self._beats = 0
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def beat(self) -> bool:
        """Note progress. False once the loop is to end."""
        self._beat_at = time.monotonic()
        self._beats += 1
        if self._beats > 1:
            self._failing_since = None
        return not self.stopping

    def expect(self, duration_s: float) -> None:
        """Allow this much more than usual before the next beat."""
        self._beat_at = time.monotonic() + duration_s

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    def sleep(self, duration_s: float) -> None:
        """Wait, but not past a request to stop."""
        self._stopping.wait(duration_s)

    def problem(self) -> str | None:
        idle_s = time.monotonic() - (self._failing_since or self._beat_at)
        return f"{self.name} has made no progress for {idle_s:.0f} s" if idle_s > PATIENCE_S else None

    def ask_to_stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(max(timeout_s, 0.0))

    def _run(self) -> None:
        pause_s = FIRST_PAUSE_S
        complained_at = -REPEAT_COMPLAINT_S

        while not self.stopping:
            self._beats = 0
            try:
                self._work(self)
            except Exception as error:
                now = time.monotonic()
                if self._beats > 1:
                    pause_s, complained_at = FIRST_PAUSE_S, -REPEAT_COMPLAINT_S

                outage = isinstance(error, BrokerOutageError) or is_outage(error)
                self._beat_at = now
                self._failing_since = None if outage else self._failing_since or now
                if now - complained_at >= REPEAT_COMPLAINT_S and not self.stopping:
                    complained_at = now
                    self._complain(error, outage)

                self.sleep(pause_s * random.uniform(0.5, 1.0))
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def _complain(self, error: Exception, outage: bool) -> None:
        if outage:
            log.warning("%s is waiting: %s", self.name, describe(error))
        else:
            log.error("%s failed and will try again: %s", self.name, describe(error), exc_info=error)


def stop_all(loops: Iterable[Loop], timeout_s: float) -> None:
    """Ask all to end, and wait for them for at most `timeout_s` in all."""
    loops = list(loops)
    deadline = time.monotonic() + timeout_s
    for loop in loops:
        loop.ask_to_stop()
    for loop in loops:
        loop.join(deadline - time.monotonic())


def first_problem(loops: Iterable[Loop]) -> str | None:
    return next(filter(None, (loop.problem() for loop in loops)), None)
