"""Publishes the outbox and the results to Kafka, and sweeps up what the broker lost."""

import asyncio
import logging

from aiokafka import AIOKafkaProducer
from sqlalchemy import Engine

from beatfold.queue import broker
from beatfold.queue.clock import Clock
from beatfold.queue.loops import Loop
from beatfold.queue.notifier import Notifier
from beatfold.queue.settings import KafkaSettings
from beatfold.store.jobs import publishing
from beatfold.store.jobs.outbox import Priority
from beatfold.store.metrics import counters

log = logging.getLogger(__name__)

# The most ids that a topic holds unclaimed; the rest wait in Postgres. The sweep cannot tell a lost
# message from one at the end of a long queue, so a short queue is what keeps its duplicates few.
WINDOW = 1000

RESULTS_BATCH = 200
POLL_EVERY_S = 0.5
_SWEEPS_A_PERIOD = 4


class Relay:
    """Every worker service runs one. They share the rows between them, so none has to lead."""

    def __init__(self, engine: Engine, settings: KafkaSettings, clock: Clock) -> None:
        self.loop = Loop("the Kafka relay", lambda loop: asyncio.run(self._relay(loop)), clock)
        self.notifier = Notifier(engine, clock)
        self._engine = engine
        self._clock = clock
        self._settings = settings
        self._swept_at = self._results_due_at = self._clock.now_s()

    async def _relay(self, loop: Loop) -> None:
        await broker.create_missing_topics(self._settings)
        async with broker.open_producer(self._settings) as producer:
            while loop.tick():
                seen = self.notifier.count
                self._sweep_if_due()
                await self._publish_ids(producer)
                more_results = await self._publish_results_if_due(producer)
                await asyncio.to_thread(self.notifier.wait, seen, 0 if more_results else POLL_EVERY_S)

    async def _publish_ids(self, producer: AIOKafkaProducer) -> None:
        # Marked first, so no lock is held while Kafka is slow. The sweep covers a crash in between.
        with self._engine.begin() as connection:
            fresh = publishing.mark_published(connection, [Priority.FRESH], WINDOW)
            backlog = publishing.mark_published(connection, [Priority.HISTORY, Priority.REANALYSIS], WINDOW)

        try:
            # With no key they spread evenly, and one that is sent again avoids a partition that is down.
            await _send(producer, self._settings.recordings_topic, [(None, str(each)) for each in fresh])
            await _send(producer, self._settings.backlog_topic, [(None, str(each)) for each in backlog])
        except Exception:
            with self._engine.begin() as connection:
                publishing.mark_unpublished(connection, fresh + backlog)
            raise

    async def _publish_results_if_due(self, producer: AIOKafkaProducer) -> bool:
        """Says whether more are waiting."""
        if self._clock.now_s() < self._results_due_at:
            return False

        # Nothing sweeps these, so they leave Postgres only when Kafka has them.
        with self._engine.begin() as connection:
            results = publishing.take_results(connection, RESULTS_BATCH)
            await _send(producer, self._settings.results_topic, [(each.key, each.body) for each in results])

        if len(results) < RESULTS_BATCH:
            self._results_due_at = self._clock.now_s() + POLL_EVERY_S
        return len(results) == RESULTS_BATCH

    def _sweep_if_due(self) -> None:
        if self._clock.now_s() - self._swept_at < self._settings.sweep_s / _SWEEPS_A_PERIOD:
            return
        self._swept_at = self._clock.now_s()

        with self._engine.begin() as connection:
            if swept := publishing.sweep(connection, self._settings.sweep_s):
                counters.add(connection, [counters.Count(counters.Measure.SWEPT, count=swept)])
                log.info("publishing %d recordings again, since no worker has claimed them", swept)


async def _send(producer: AIOKafkaProducer, topic: str, messages: list[tuple[str | None, str]]) -> None:
    async with broker.answered(f"take messages for {topic}"):
        sent = [
            await producer.send(topic, body.encode(), key.encode() if key else None) for key, body in messages
        ]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
