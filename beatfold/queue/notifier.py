"""Wakes a waiting thread when work is put in the outbox, so that no thread has to poll fast."""

import threading

from sqlalchemy import Engine

from beatfold.queue.clock import Clock
from beatfold.queue.loops import Loop
from beatfold.store.jobs import outbox

_STOP_CHECK_S = 0.25


class Notifier:
    """Passes on Postgres's notifications. They are lost during an outage, so waiters also poll."""

    def __init__(self, engine: Engine, clock: Clock) -> None:
        self.count = 0
        self.loop = Loop("the outbox listener", self._listen, clock)
        self._engine = engine
        self._notified = threading.Condition()

    def wait(self, seen: int, timeout_s: float) -> bool:
        """Wait until `count` differs from `seen`. Read `count` before looking for work, to miss nothing."""
        with self._notified:
            return self._notified.wait_for(lambda: self.count != seen, timeout_s)

    def _listen(self, loop: Loop) -> None:
        with outbox.listening(self._engine) as wait_for_work:
            self._notify()
            while loop.tick():
                if wait_for_work(_STOP_CHECK_S):
                    self._notify()

    def _notify(self) -> None:
        with self._notified:
            self.count += 1
            self._notified.notify()
