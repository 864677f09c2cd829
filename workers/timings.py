"""The timings of finished jobs, kept in memory and saved in batches."""

from collections import deque
from collections.abc import Iterable

from sqlalchemy import Engine

from beatfold.store.metrics import counters
from beatfold.store.metrics.counters import Count


class TimingBuffer:
    """Every worker updates the same few rows, so saving after each job would make them wait in turn."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._unsaved: deque[Count] = deque()

    def add(self, timings: Iterable[Count]) -> None:
        self._unsaved.extend(timings)

    def save(self) -> None:
        if not self._unsaved:
            return
        with self._engine.begin() as connection:
            counters.add(connection, [self._unsaved.popleft() for _ in range(len(self._unsaved))])
