"""A member of the workers' consumer group. It has a thread to itself, so heartbeats never wait for work."""

import asyncio
import logging
from contextlib import suppress
from uuid import UUID

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError

from beatfold.queue import broker, topics
from beatfold.queue.clock import Clock
from beatfold.queue.inbox import Inbox
from beatfold.queue.loops import BrokerOutageError, Loop
from beatfold.queue.settings import KafkaSettings

log = logging.getLogger(__name__)

POLL_S = 0.25
COMMIT_EVERY_S = 1.0
CHECK_EVERY_S = 15.0
JOIN_S = 6 * broker.SESSION_S

# Fetching pauses for a topic while this many of its messages wait in memory.
INBOX_MESSAGES = 500

# A new connection cures most stalls. After this many in a row, only a new process is left to try.
MOST_STALLS = 3


class StalledError(Exception):
    """Messages wait in a partition of ours, and none arrives."""


class Consumer:
    """Fills an inbox, and commits the offsets that the inbox says are finished."""

    def __init__(self, settings: KafkaSettings, inbox: Inbox, clock: Clock) -> None:
        self.loop = Loop("the Kafka consumer", lambda loop: asyncio.run(self._consume(loop)), clock)
        self._settings = settings
        self._inbox = inbox
        self._clock = clock
        self._stalls = 0

    def problem(self) -> str | None:
        if self._stalls >= MOST_STALLS:
            return f"the Kafka consumer stalled {self._stalls} times in a row"
        return None

    async def _consume(self, loop: Loop) -> None:
        await topics.ensure(self._settings, self._settings.work_topics)
        async with broker.open_consumer(self._settings) as client:
            member = _Member(client, self._settings, self._inbox, self._clock)
            try:
                while loop.tick():
                    if await member.poll():
                        self._stalls = 0
                await member.commit()
            except StalledError:
                self._stalls += 1
                raise
            finally:
                self._inbox.clear()


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """One connection's membership of the consumer group."""

    def __init__(self, client: AIOKafkaConsumer, settings: KafkaSettings, inbox: Inbox, clock: Clock) -> None:
        self._client = client
        self._inbox = inbox
        self._clock = clock
        self._backlog_topic = settings.backlog_topic
        self._topics = settings.work_topics
        self._partition_counts: dict[str, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._behind_at: dict[TopicPartition, int] = {}
        self._committed_at = self._checked_at = self._clock.now_s()
        self._joining_since: float | None = self._clock.now_s()
        client.subscribe(settings.work_topics, listener=self)

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self._joining_since = self._joining_since or self._clock.now_s()
        with suppress(BrokerOutageError):
            await self.commit()
        self._inbox.clear()
        self._committed.clear()
        self._behind_at.clear()

    async def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._joining_since = None
        if assigned:
            log.info("joined the consumer group with %d partitions", len(assigned))
        else:
            log.warning("joined the consumer group with no partition, so only overdue work comes here")

    async def poll(self) -> bool:
        """One round of fetching, committing and checking. Says whether any message came."""
        self._pause_what_is_full()
        batches = {}
        async with broker.answered("deliver"):
            # In a rebalance, `getmany` ignores its own timeout.
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * POLL_S):
                    batches = await self._client.getmany(timeout_ms=int(POLL_S * 1000))

        for partition, records in batches.items():
            backlog = partition.topic == self._backlog_topic
            for record in records:
                self._inbox.add(
                    partition, record.offset, _recording_id(record), backlog, record.timestamp or 0
                )

        if self._joining_since is not None:
            if self._clock.now_s() - self._joining_since > JOIN_S:
                raise BrokerOutageError(f"Kafka did not let us join the group within {JOIN_S:g} s")
        elif self._clock.now_s() - self._checked_at > CHECK_EVERY_S:
            self._check_topics()
            await self._check_progress()
        elif self._clock.now_s() - self._committed_at > COMMIT_EVERY_S:
            await self.commit()
        return bool(batches)

    async def commit(self) -> None:
        self._committed_at = self._clock.now_s()
        offsets = self._inbox.safe_offsets()
        moved = {
            partition: offset
            for partition, offset in offsets.items()
            if offset != self._committed.get(partition)
        }
        if not moved:
            return

        async with broker.answered("take our offsets"):
            # A rebalance refuses them. The next owner then gets ids again, and finds their work done.
            with suppress(CommitFailedError, IllegalStateError):
                await self._client.commit(moved)
                self._committed |= moved

    def _pause_what_is_full(self) -> None:
        for backlog in (False, True):
            partitions = {
                partition
                for partition in self._client.assignment()
                if (partition.topic == self._backlog_topic) == backlog
            }
            if self._inbox.count(backlog=backlog) < INBOX_MESSAGES:
                self._client.resume(*(partitions & self._client.paused()))
            else:
                self._client.pause(*partitions)
                for partition in partitions:
                    self._behind_at.pop(partition, None)

    def _check_topics(self) -> None:
        """Start afresh when a topic is gone or has changed, so as to create it again or warn of it."""
        for topic in self._topics:
            count = len(self._client.partitions_for_topic(topic) or ())
            if count == 0:
                raise BrokerOutageError(f"the topic {topic} is gone")
            if count != (before := self._partition_counts.setdefault(topic, count)):
                raise BrokerOutageError(f"the topic {topic} went from {before} partitions to {count}")

    async def _check_progress(self) -> None:
        """A consumer can stall with no error, so ask the broker whether there is more than we were given."""
        self._checked_at = self._clock.now_s()
        partitions = list(self._client.assignment() - self._client.paused())
        before, self._behind_at = self._behind_at, {}

        async with broker.answered("say where its partitions end"):
            with suppress(IllegalStateError):  # a rebalance took a partition meanwhile
                for partition, end in (await self._client.end_offsets(partitions)).items():
                    if (position := await self._client.position(partition)) < end:
                        self._behind_at[partition] = position

        for partition, position in self._behind_at.items():
            if before.get(partition) == position:
                raise StalledError(f"{partition.topic}[{partition.partition}] stays at offset {position}")


def _recording_id(record: ConsumerRecord) -> UUID | None:
    try:
        return UUID((record.value or b"").decode())
    except ValueError:
        log.warning(
            "passed over offset %d of %s[%d]: it is no id", record.offset, record.topic, record.partition
        )
        return None
