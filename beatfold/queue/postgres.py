"""The queue with no broker: workers claim from the outbox itself."""

import time

from sqlalchemy import Engine

from beatfold.queue.loops import stop_all
from beatfold.queue.notifier import Doorbell
from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim

_CLOSE_S = 1.0


class PostgresQueue:
    def __init__(self, engine: Engine, *, lease_s: float) -> None:
        self._engine = engine
        self._lease_s = lease_s
        self._doorbell = Doorbell(engine)
        self._doorbell.loop.start()

    def take(self, timeout_s: float) -> Claim | None:
        deadline = time.monotonic() + timeout_s
        while True:
            heard = self._doorbell.rings
            with self._engine.begin() as connection:
                claim = claims.claim_next(connection, self._lease_s)
            remaining_s = deadline - time.monotonic()
            if claim or remaining_s <= 0 or not self._doorbell.wait(heard, remaining_s):
                return claim

    def done(self, claim: Claim) -> None:
        """The outbox row was the only record of the work, so there is nothing more to let go of."""

    def problem(self) -> str | None:
        return self._doorbell.loop.problem()

    def close(self) -> None:
        stop_all([self._doorbell.loop], _CLOSE_S)
