"""The queue with no broker: workers claim from the outbox itself."""

import itertools

from sqlalchemy import Engine

from beatfold.queue.clock import Clock
from beatfold.queue.loops import stop_all
from beatfold.queue.notifier import Notifier
from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim

_CLOSE_S = 1.0


class PostgresQueue:
    def __init__(self, engine: Engine, *, lease_s: float, clock: Clock) -> None:
        self._engine = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._turns = itertools.count()
        self._lease_s = lease_s
        self._clock = clock
        self._notifier = Notifier(engine, clock)
        self._notifier.loop.start()

    def take(self, timeout_s: float) -> Claim | None:
        deadline = self._clock.now_s() + timeout_s
        newest = next(self._turns) % 2 == 1
        while True:
            seen = self._notifier.count
            with self._engine.connect() as connection:
                claim = claims.claim_next(connection, self._lease_s, newest=newest)
            remaining_s = deadline - self._clock.now_s()
            if claim or remaining_s <= 0 or not self._notifier.wait(seen, remaining_s):
                return claim

    def done(self, claim: Claim) -> None:
        """The outbox row was the only record of the work, so there is nothing more to release."""

    def problem(self) -> str | None:
        return self._notifier.loop.problem()

    def close(self) -> None:
        stop_all([self._notifier.loop], _CLOSE_S)
