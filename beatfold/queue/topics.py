"""Creating the topics that are missing, and warning of those that are not as the settings ask."""

import asyncio
import logging
from collections.abc import Collection
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code

from beatfold.queue import broker
from beatfold.queue.settings import KafkaSettings

log = logging.getLogger(__name__)

_DEFAULT_REPLICAS = 3
_POLL_S = 0.2

# Each partition of a topic as Kafka describes it, by the topic's name.
_Partitions = dict[str, list[dict[str, Any]]]


async def ensure(settings: KafkaSettings, names: Collection[str], *, warn: bool = True) -> None:
    """Return when these topics exist. Those that do are left as they are, so no right to create is needed."""
    async with broker.open_admin(settings) as admin:
        async with broker.answered(f"describe {', '.join(names)}"):
            found = await _describe(admin, names)

        if missing := [name for name in names if name not in found]:
            async with broker.answered(f"create {', '.join(missing)}"):
                await _create(admin, settings, missing)
                # A consumer that joined before they have partitions would be given none.
                while len(found := await _describe(admin, names)) < len(names):
                    await asyncio.sleep(_POLL_S)

    if warn:
        for name, partitions in found.items():
            _warn_if_weak(settings, name, partitions)


async def _describe(admin: AIOKafkaAdminClient, names: Collection[str]) -> _Partitions:
    # All topics are asked for, since a broker may create one that is named, with a single partition.
    described = [topic for topic in await admin.describe_topics() if topic["topic"] in names]
    for topic in described:
        if topic["error_code"] == TopicAuthorizationFailedError.errno:
            raise TopicAuthorizationFailedError(topic["topic"])
    return {
        each["topic"]: each["partitions"]
        for each in described
        if each["partitions"] and not each["error_code"]
    }


async def _create(admin: AIOKafkaAdminClient, settings: KafkaSettings, names: list[str]) -> None:
    replicas = settings.replicas or min(_DEFAULT_REPLICAS, len((await admin.describe_cluster())["brokers"]))
    answer = await admin.create_topics([NewTopic(name, settings.partitions, replicas) for name in names])

    for name, code, *message in answer.topic_errors:
        if code == 0:
            log.info(
                "created the topic %s", name, extra={"partitions": settings.partitions, "replicas": replicas}
            )
        elif code != TopicAlreadyExistsError.errno:
            raise for_code(code)(*filter(None, message))


def _warn_if_weak(settings: KafkaSettings, name: str, partitions: list[dict[str, Any]]) -> None:
    replicas = min(len(partition["replicas"]) for partition in partitions)
    if settings.replicas is None and replicas == 1:
        log.warning(
            "the topic %s has one replica, so losing its broker loses its messages; "
            "add replicas, or set BEATFOLD_KAFKA_REPLICAS=1 if that is meant",
            name,
        )
    elif settings.replicas and replicas < settings.replicas:
        log.warning(
            "the topic %s has fewer replicas than BEATFOLD_KAFKA_REPLICAS: %d, not %d",
            name,
            replicas,
            settings.replicas,
        )

    if len(partitions) < settings.partitions:
        log.warning(
            "the topic %s has fewer partitions than BEATFOLD_KAFKA_PARTITIONS: %d, not %d",
            name,
            len(partitions),
            settings.partitions,
        )
