"""The worker service: a slot for each core, the queue that feeds them, and the periodic work."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from uuid import uuid4

from beatfold.logs import LEVELS
from beatfold.queue.clock import SYSTEM_CLOCK, Clock
from beatfold.queue.interface import open_queue
from beatfold.queue.loops import Loop, first_problem, stop_all
from beatfold.queue.settings import KafkaSettings
from beatfold.settings import load
from beatfold.store.jobs import live_workers
from beatfold.store.samples import orphans
from workers.alerting import Alerting
from workers.connections import connect_worker
from workers.leases import Leases
from workers.messages import ProcessConfig
from workers.notifications.settings import NotificationSettings
from workers.settings import WorkerSettings
from workers.slot import Slot
from workers.timings import TimingBuffer

log = logging.getLogger(__name__)

# An analysis takes a fraction of a second. One that needs longer than this is left to the next worker.
FINISH_S = 5.0
RELEASE_S = 1.0

_SAVE_TIMINGS_EVERY_S = 1.0
_ORPHANS_EVERY_S = 10.0
_RENEWALS_A_LEASE = 4


class Workers:
    """The service's threads only wait. Analyses run in child processes, so they never hold this one's GIL."""

    def __init__(
        self,
        database_url: str,
        settings: WorkerSettings,
        kafka: KafkaSettings,
        samples_url: str | None,
        notifications: NotificationSettings,
        clock: Clock,
    ) -> None:
        self._id = uuid4()
        self._settings = settings
        self._uses_kafka = bool(kafka.brokers)
        self._clock = clock
        self._engine = connect_worker(database_url, pool_size=5)
        self._queue = open_queue(self._engine, kafka, lease_s=settings.lease_s, clock=clock)
        self._leases = Leases(self._engine, settings.lease_s)
        self._timings = TimingBuffer(self._engine)
        self._alerting = Alerting(self._engine, notifications, clock)

        config = ProcessConfig(database_url, samples_url, settings.timeout_s, self._uses_kafka, _log_level())
        self._slots = [
            Slot(
                f"worker {number}",
                self._engine,
                self._queue,
                self._leases,
                self._timings,
                settings,
                config,
                clock,
            )
            for number in range(1, settings.processes + 1)
        ]
        self._slot_loops = [slot.loop for slot in self._slots]
        self._tasks = [
            self._every(settings.lease_s / _RENEWALS_A_LEASE, "the renewal of leases", self._leases.renew),
            self._every(_SAVE_TIMINGS_EVERY_S, "the saving of timings", self._timings.save),
            self._every(live_workers.REPORT_EVERY_S, "the worker's report", self._report),
            Loop("the deletion of orphans", self._delete_orphans, clock),
            *(self._every(*task) for task in self._alerting.tasks),
        ]

        for loop in (*self._tasks, *self._slot_loops):
            loop.start()
        queue = "kafka" if kafka.brokers else "postgres"
        log.info("workers started", extra={"processes": settings.processes, "queue": queue})

    def problem(self) -> str | None:
        """What has stopped making progress, if a restart could help. An outage is no such problem."""
        return first_problem([*self._slot_loops, *self._tasks]) or self._queue.problem()

    def close(self) -> None:
        """Finish the running analyses and end every process, within about 10 s whatever is down."""
        for loop in self._slot_loops:
            loop.ask_to_stop()
        log.info("finishing the work in hand")
        stop_all(self._slot_loops, FINISH_S)
        for slot in self._slots:
            slot.interrupt()
        stop_all(self._slot_loops, RELEASE_S)

        for task in self._tasks:
            task.ask_to_stop()
        self._queue.close()
        stop_all(self._tasks, RELEASE_S)
        self._alerting.sender.wait(RELEASE_S)

        deregistration = Loop("the worker's deregistration", self._leave, self._clock)
        deregistration.start()
        deregistration.join(RELEASE_S)
        log.info("workers stopped")

    def _every(self, period_s: float, name: str, task: Callable[[], object]) -> Loop:
        def repeat(loop: Loop) -> None:
            while loop.tick():
                task()
                loop.sleep(period_s)

        return Loop(name, repeat, self._clock)

    def _delete_orphans(self, loop: Loop) -> None:
        while loop.tick():
            if not orphans.delete_due(self._engine):
                loop.sleep(_ORPHANS_EVERY_S)

    def _report(self) -> None:
        with self._engine.begin() as connection:
            live_workers.report(connection, self._id, self._settings.processes, uses_kafka=self._uses_kafka)

    def _leave(self, loop: Loop) -> None:
        loop.ask_to_stop()
        try:
            self._timings.save()
            with self._engine.begin() as connection:
                live_workers.leave(connection, self._id)
        finally:
            self._engine.dispose()


@contextmanager
def running_workers(
    database_url: str,
    processes: int | None = None,
    *,
    samples_url: str | None = None,
    pages_url: str | None = None,
    clock: Clock = SYSTEM_CLOCK,
) -> Iterator[Workers]:
    """Workers as the environment sets them, in the background. No signal handler is installed.

    Links in e-mails lead to `pages_url`, unless `BEATFOLD_PUBLIC_URL` is set.
    """
    notifications = load(NotificationSettings)
    if pages_url and not notifications.public_url:
        notifications = load(NotificationSettings, public_url=pages_url)
    settings = load(WorkerSettings, processes=processes)
    workers = Workers(database_url, settings, load(KafkaSettings), samples_url, notifications, clock)
    try:
        yield workers
    finally:
        workers.close()


def _log_level() -> str:
    """The level of this process, for its children."""
    return next((name for name in LEVELS if log.isEnabledFor(getattr(logging, name.upper()))), LEVELS[-1])
