"""Publishes the ids in the outbox to Kafka, and publishes again those that the broker lost."""

import asyncio
import logging
from uuid import UUID

from aiokafka import AIOKafkaProducer
from sqlalchemy import Engine

from beatfold.queue import broker, topics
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

POLL_EVERY_S = 0.5

# After publishing, the relay lets more ids gather. A batch costs it and the consumers as much as one id.
_GATHER_S = 0.15
_SWEEPS_A_PERIOD = 4


class Relay:
    """Every worker service runs one. They share the rows between them, so none has to lead."""

    def __init__(self, engine: Engine, settings: KafkaSettings, clock: Clock) -> None:
        self.loop = Loop("the Kafka relay", lambda loop: asyncio.run(self._relay(loop)), clock)
        self.notifier = Notifier(engine, clock)
        self._engine = engine
        self._clock = clock
        self._settings = settings
        self._swept_at = clock.now_s()

    async def _relay(self, loop: Loop) -> None:
        await topics.ensure(self._settings, self._settings.work_topics, warn=False)
        async with broker.open_producer(self._settings) as producer:
            while loop.tick():
                seen = self.notifier.count
                self._sweep_if_due()
                if await self._publish(producer):
                    await asyncio.sleep(_GATHER_S)
                await asyncio.to_thread(self.notifier.wait, seen, POLL_EVERY_S)

    async def _publish(self, producer: AIOKafkaProducer) -> bool:
        """Returns whether there was anything to publish."""
        # Marked first, so no lock is held while Kafka is slow. The sweep covers a crash in between.
        with self._engine.begin() as connection:
            fresh = publishing.mark_published(connection, [Priority.FRESH], WINDOW)
            backlog = publishing.mark_published(connection, [Priority.HISTORY, Priority.REANALYSIS], WINDOW)

        try:
            await _send(producer, self._settings.recordings_topic, fresh)
            await _send(producer, self._settings.backlog_topic, backlog)
        except Exception:
            with self._engine.begin() as connection:
                publishing.mark_unpublished(connection, fresh + backlog)
            raise
        return bool(fresh or backlog)

    def _sweep_if_due(self) -> None:
        if self._clock.now_s() - self._swept_at < self._settings.sweep_s / _SWEEPS_A_PERIOD:
            return
        self._swept_at = self._clock.now_s()

        with self._engine.begin() as connection:
            if swept := publishing.sweep(connection, self._settings.sweep_s):
                counters.add(connection, [counters.Count(counters.Measure.SWEPT, count=swept)])
                log.info("publishing %d recordings again, since no worker has claimed them", swept)


async def _send(producer: AIOKafkaProducer, topic: str, recording_ids: list[UUID]) -> None:
    # With no key they spread evenly, and one that is sent again avoids a partition that is down.
    async with broker.answered(f"take messages for {topic}"):
        sent = [await producer.send(topic, str(each).encode()) for each in recording_ids]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
