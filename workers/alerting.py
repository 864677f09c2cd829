"""The periodic work behind alerts: all that time, and not a recording, sets off."""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import Engine

from beatfold.queue.clock import Clock
from beatfold.store.alerts import equipment, notices
from beatfold.store.history import updates
from workers.notifications.sending import Sender
from workers.notifications.settings import NotificationSettings

# Once no older history is left, only a worker of the last release can make another.
_OUTDATED_EVERY_S = 600.0


class Task(NamedTuple):
    period_s: float
    name: str
    run: Callable[[], object]


class Alerting:
    def __init__(self, engine: Engine, settings: NotificationSettings, clock: Clock) -> None:
        self._engine = engine
        self._repeat_every = timedelta(seconds=settings.alert_repeat_s)
        self._clock = clock
        self._rebuild_at_s = clock.now_s()
        self.sender = Sender(engine, settings)
        self.tasks = (
            Task(0.5, "the delivery of alerts", self.sender.start_due),
            Task(2.0, "the index of late days", lambda: updates.assess_overdue(engine)),
            Task(5.0, "the repeating of urgent alerts", self._repeat),
            Task(5.0, "the check of implants", self._check_equipment),
            Task(5.0, "the rebuilding of older histories", self._rebuild),
        )

    def _repeat(self) -> None:
        with self._engine.begin() as connection:
            notices.repeat_unacknowledged(connection, self._repeat_every)

    def _rebuild(self) -> None:
        if self._clock.now_s() >= self._rebuild_at_s and not updates.rebuild_outdated(self._engine):
            self._rebuild_at_s = self._clock.now_s() + _OUTDATED_EVERY_S

    def _check_equipment(self) -> None:
        with self._engine.begin() as connection:
            equipment.check(connection)
