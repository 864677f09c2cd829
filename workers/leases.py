"""What a service's slots share: the claims in hand, the right to run alone, and timings not yet saved."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import Engine

from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim
from beatfold.store.metrics import counters
from beatfold.store.metrics.counters import Tally


class Desk:
    def __init__(self, engine: Engine, lease_s: float) -> None:
        self._engine = engine
        self._lease_s = lease_s
        self._changed = threading.Condition()
        self._in_hand: list[Claim] = []
        self._unsaved: deque[Tally] = deque()

    @contextmanager
    def holding(self, claim: Claim) -> Iterator[None]:
        """Keep the claim's lease alive, and wait for its turn.

        An abandoned claim runs alone. If the whole service then dies again, as it does when a container
        runs out of memory, that recording is the only one to be blamed.
        """
        with self._changed:
            self._in_hand.append(claim)
            self._changed.wait_for(lambda: self._may_run(claim))
        try:
            yield
        finally:
            with self._changed:
                self._in_hand.remove(claim)
                self._changed.notify_all()

    def renew_leases(self) -> None:
        with self._changed:
            held = list(self._in_hand)
        if held:
            with self._engine.begin() as connection:
                claims.renew(connection, held, self._lease_s)

    def count(self, additions: Iterable[Tally]) -> None:
        self._unsaved.extend(additions)

    def save_counts(self) -> None:
        """In batches, since every worker wants the same few rows."""
        if not self._unsaved:
            return
        with self._engine.begin() as connection:
            counters.add(connection, [self._unsaved.popleft() for _ in range(len(self._unsaved))])

    def _may_run(self, claim: Claim) -> bool:
        ahead = self._in_hand[: self._in_hand.index(claim)]
        return not ahead if claim.abandoned else not any(other.abandoned for other in ahead)
