"""The leases that a service's slots hold, and which of them may run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Engine

from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim


class Leases:
    def __init__(self, engine: Engine, lease_s: float) -> None:
        self._engine = engine
        self._lease_s = lease_s
        self._changed = threading.Condition()
        self._held: list[Claim] = []

    @contextmanager
    def holding(self, claim: Claim) -> Iterator[None]:
        """Keep the claim's lease alive, and wait for its turn.

        An abandoned claim runs alone. If the whole service then dies again, as it does when a container
        runs out of memory, that recording is the only one to be blamed.
        """
        with self._changed:
            self._held.append(claim)
            self._changed.wait_for(lambda: self._may_run(claim))
        try:
            yield
        finally:
            with self._changed:
                self._held.remove(claim)
                self._changed.notify_all()

    def renew(self) -> None:
        with self._changed:
            held = list(self._held)
        if held:
            with self._engine.begin() as connection:
                claims.renew(connection, held, self._lease_s)

    def _may_run(self, claim: Claim) -> bool:
        ahead = self._held[: self._held.index(claim)]
        return not ahead if claim.abandoned else not any(other.abandoned for other in ahead)
