"""One core's loop: take a claim, run it in an analysis process, and record any failure."""

import logging
from collections.abc import Callable
from contextlib import closing

from sqlalchemy import Connection, Engine

from beatfold.logs import log_context
from beatfold.queue.clock import Clock
from beatfold.queue.interface import Queue
from beatfold.queue.loops import Loop
from beatfold.retry import Backoff
from beatfold.store.db.database import is_outage
from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim
from beatfold.store.metrics import counters
from beatfold.store.metrics.counters import Cause, Count, Measure
from workers.leases import Leases
from workers.messages import Failed, Finished, ProcessConfig
from workers.process import SILENCE_FACTOR, AnalysisProcess
from workers.settings import WorkerSettings
from workers.timings import TimingBuffer

log = logging.getLogger(__name__)

TAKE_S = 0.5
OUTAGE_PAUSE_S = 0.5

_DIED = "the whole worker died while it analysed this recording alone"


class Slot:
    def __init__(
        self,
        name: str,
        engine: Engine,
        queue: Queue,
        leases: Leases,
        timings: TimingBuffer,
        settings: WorkerSettings,
        config: ProcessConfig,
        clock: Clock,
    ) -> None:
        # At worst, every other slot has a claim that must run alone before this one's.
        self._longest_claim_s = settings.processes * SILENCE_FACTOR * settings.timeout_s
        self.loop = Loop(name, self._work, clock)
        self._engine = engine
        self._queue = queue
        self._leases = leases
        self._timings = timings
        self._settings = settings
        self._retry = Backoff(settings.retry_delay_s, jitter=0)
        self._config = config
        self._process: AnalysisProcess | None = None

    def interrupt(self) -> None:
        """End the process now. Its claim is released, and does not count as an attempt."""
        if process := self._process:
            process.kill()

    def _work(self, loop: Loop) -> None:
        with closing(AnalysisProcess(self._config)) as process:
            self._process = process
            process.await_ready(give_up=lambda: loop.stopping)

            while loop.tick() and process.alive:
                if claim := self._take():
                    loop.expect(self._longest_claim_s)
                    try:
                        with log_context(recording_id=claim.recording_id), self._leases.holding(claim):
                            self._attempt(process, claim)
                    finally:
                        self._queue.done(claim)

    def _take(self) -> Claim | None:
        """Waits out an outage here, to keep a process that took a second to start."""
        try:
            return self._queue.take(TAKE_S)
        except Exception as error:
            if not is_outage(error):
                raise
            self.loop.sleep(OUTAGE_PAUSE_S)
            return None

    def _attempt(self, process: AnalysisProcess, claim: Claim) -> None:
        if not process.alive:
            self._commit(lambda connection: claims.postpone(connection, claim, 0))
            return

        if claim.abandoned and claim.attempts >= self._settings.attempts:
            self._commit(lambda connection: _park(connection, claim))
            return

        if claim.abandoned:
            # Counted beforehand, since nobody would be left to count it afterwards.
            log.warning("taking over from a worker that vanished")
            self._commit(lambda connection: claims.count_attempt(connection, claim, _DIED))

        outcome = process.run(claim)
        if isinstance(outcome, Finished):
            self._timings.add(outcome.timings)
        else:
            log.warning("no analysis: %s", outcome.error, extra={"cause": outcome.cause})
            self._commit(lambda connection: self._record_failure(connection, claim, outcome))
            if outcome.cause is Cause.INTERRUPTED:
                self.loop.sleep(OUTAGE_PAUSE_S)  # or the slot would race through the whole queue in vain

    def _record_failure(self, connection: Connection, claim: Claim, failure: Failed) -> None:
        if failure.cause is Cause.INTERRUPTED:
            claims.uncount_attempt(connection, claim)
            claims.postpone(connection, claim, 0 if self.loop.stopping else self._settings.retry_delay_s)
        else:
            claims.count_attempt(connection, claim, failure.error)
            if claim.attempts + 1 >= self._settings.attempts:
                _park(connection, claim)
            else:
                claims.postpone(connection, claim, self._retry.wait_s(claim.attempts + 1))
        counters.add(connection, [Count(Measure.FAILURES, failure.cause)])

    def _commit(self, change: Callable[[Connection], object]) -> None:
        """Tries until Postgres is back. Only a shutdown gives up, and then the lease runs out."""
        while True:
            try:
                with self._engine.begin() as connection:
                    change(connection)
                return
            except Exception as error:
                if not is_outage(error) or self.loop.stopping:
                    raise
                self.loop.expect(self._longest_claim_s)
                self.loop.sleep(OUTAGE_PAUSE_S)


def _park(connection: Connection, claim: Claim) -> None:
    if claims.park(connection, claim):
        log.error("parked; see `beatfold parked list`")
