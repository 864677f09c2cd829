"""Publishes the outbox and the results to Kafka, and sweeps up what the broker lost."""

import asyncio
import logging
import time

from aiokafka import AIOKafkaProducer
from sqlalchemy import Engine

from beatfold.queue import broker
from beatfold.queue.doorbell import Doorbell
from beatfold.queue.loops import Loop
from beatfold.queue.settings import KafkaSettings
from beatfold.store import publishing, tallies
from beatfold.store.outbox import Priority

log = logging.getLogger(__name__)

# The most ids that a topic holds unclaimed; the rest wait in Postgres. The sweep cannot tell a lost
# message from one at the end of a long line, so a short line is what keeps its duplicates few.
WINDOW = 1000

RESULTS_BATCH = 200
LOOK_EVERY_S = 0.5
_SWEEPS_A_PERIOD = 4


class Relay:
    """Every worker service runs one. They share the rows between them, so none has to lead."""

    def __init__(self, engine: Engine, settings: KafkaSettings) -> None:
        self.loop = Loop("the Kafka relay", lambda loop: asyncio.run(self._relay(loop)))
        self.doorbell = Doorbell(engine)
        self._engine = engine
        self._settings = settings
        self._swept_at = time.monotonic()

    async def _relay(self, loop: Loop) -> None:
        settings = self._settings
        await broker.create_missing_topics(settings)
        async with broker.open_producer(settings) as producer:
            while loop.beat():
                heard = self.doorbell.rings
                self._sweep_if_due()
                await self._publish(producer, settings.recordings_topic, Priority.FRESH)
                await self._publish(producer, settings.backlog_topic, Priority.HISTORY, Priority.REANALYSIS)
                if await self._publish_results(producer) < RESULTS_BATCH:
                    await asyncio.to_thread(self.doorbell.wait, heard, LOOK_EVERY_S)

    async def _publish(self, producer: AIOKafkaProducer, topic: str, *priorities: Priority) -> None:
        # Marked first, so no lock is held while Kafka is slow. The sweep covers a crash in between.
        with self._engine.begin() as connection:
            ids = publishing.mark_published(connection, priorities, WINDOW)

        try:
            # With no key they spread evenly, and one that is sent again avoids a partition that is down.
            await _send(producer, topic, [(None, str(recording_id)) for recording_id in ids])
        except Exception:
            with self._engine.begin() as connection:
                publishing.mark_unpublished(connection, ids)
            raise

    async def _publish_results(self, producer: AIOKafkaProducer) -> int:
        # Nothing sweeps these, so they leave Postgres only when Kafka has them.
        with self._engine.begin() as connection:
            results = publishing.take_results(connection, RESULTS_BATCH)
            await _send(producer, self._settings.results_topic, [(each.key, each.body) for each in results])
        return len(results)

    def _sweep_if_due(self) -> None:
        if time.monotonic() - self._swept_at < self._settings.sweep_s / _SWEEPS_A_PERIOD:
            return
        self._swept_at = time.monotonic()

        with self._engine.begin() as connection:
            if swept := publishing.sweep(connection, self._settings.sweep_s):
                tallies.add(connection, [tallies.Tally(tallies.Measure.SWEPT, count=swept)])
                log.info("publishing %d recordings again, since no worker has claimed them", swept)


async def _send(producer: AIOKafkaProducer, topic: str, messages: list[tuple[str | None, str]]) -> None:
    async with broker.answered(f"take messages for {topic}"):
        sent = [
            await producer.send(topic, body.encode(), key.encode() if key else None) for key, body in messages
        ]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
