"""Connections to Kafka on which nothing waits for ever."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError

from beatfold.queue.loops import BrokerOutageError
from beatfold.queue.settings import KafkaSettings

ANSWER_S = 10.0
_CLOSE_S = 1.5

# A worker that stays silent for this long loses its partitions to the others.
SESSION_S = 10.0

# A fetch that is waiting at the broker holds up the next one, so this bounds a message's delay.
_FETCH_WAIT_MS = 100
_FETCH_BYTES = 32 << 10
_POLL_RECORDS = 500

# A consumer learns only from fresh metadata that a topic has come or gone. The default is five minutes.
_METADATA_AGE_MS = 5000


def cause_of(error: Exception) -> str:
    if isinstance(error, TopicAuthorizationFailedError | GroupAuthorizationFailedError):
        return f"the account is denied access ({error})"
    return str(error)


@asynccontextmanager
async def answered(what: str) -> AsyncIterator[None]:
    """Turn Kafka's errors, and its silence, into a `BrokerOutageError`."""
    try:
        async with asyncio.timeout(ANSWER_S):
            yield
    except TimeoutError:
        raise BrokerOutageError(f"Kafka did not {what} within {ANSWER_S:g} s") from None
    except (KafkaError, OSError) as error:
        raise BrokerOutageError(f"Kafka did not {what}: {cause_of(error)}") from error


@asynccontextmanager
async def open_producer(settings: KafkaSettings) -> AsyncIterator[AIOKafkaProducer]:
    # One rejection leaves aiokafka's idempotent producer failing for good. Postgres removes duplicates.
    producer = AIOKafkaProducer(acks="all", enable_idempotence=False, **_options(settings))
    try:
        async with answered("take a connection"):
            await producer.start()
        yield producer
    finally:
        await _close(producer.stop(), producer.client.close())


@asynccontextmanager
async def open_consumer(settings: KafkaSettings) -> AsyncIterator[AIOKafkaConsumer]:
    consumer = AIOKafkaConsumer(
        group_id=settings.group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        max_poll_records=_POLL_RECORDS,
        max_partition_fetch_bytes=_FETCH_BYTES,
        fetch_max_wait_ms=_FETCH_WAIT_MS,
        session_timeout_ms=int(SESSION_S * 1000),
        heartbeat_interval_ms=1000,
        **_options(settings),
    )
    try:
        async with answered("take a connection"):
            await consumer.start()
        yield consumer
    finally:
        # `stop` closes the sockets last, and never gets there while the broker is down.
        await _close(consumer.stop(), consumer._client.close())


@asynccontextmanager
async def open_admin(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**_options(settings))
    try:
        async with answered("take a connection"):
            await admin.start()
        yield admin
    finally:
        await _close(admin.close())


def _options(settings: KafkaSettings) -> dict[str, Any]:
    # Joining a group takes up to a session, and that is one request.
    return {
        "client_id": "beatfold",
        "metadata_max_age_ms": _METADATA_AGE_MS,
        "request_timeout_ms": int(3 * SESSION_S * 1000),
        **settings.client_options(),
    }


async def _close(*steps: Any) -> None:
    for step in steps:
        with suppress(Exception, asyncio.CancelledError):
            await asyncio.wait_for(step, _CLOSE_S)
