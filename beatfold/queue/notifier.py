"""Wakes a waiting thread when work is put in the outbox, so that none has to poll fast."""

import threading

from sqlalchemy import Engine

from beatfold.queue.loops import Loop
from beatfold.store.jobs import outbox

_STOP_CHECK_S = 0.25


class Doorbell:
    """Only a hint. A ring is lost while the connection is down, so waiters also look after a timeout."""

    def __init__(self, engine: Engine) -> None:
        self.rings = 0
        self.loop = Loop("the outbox listener", self._listen)
        self._engine = engine
        self._rung = threading.Condition()

    def wait(self, heard: int, timeout_s: float) -> bool:
        """Whether `rings` moved on from `heard`. Read it before looking for work, and no ring is missed."""
        with self._rung:
            return self._rung.wait_for(lambda: self.rings != heard, timeout_s)

    def _listen(self, loop: Loop) -> None:
        with outbox.listening(self._engine) as wait_for_work:
            self._ring()
            while loop.beat():
                if wait_for_work(_STOP_CHECK_S):
                    self._ring()

    def _ring(self) -> None:
        with self._rung:
            self.rings += 1
            self._rung.notify()
