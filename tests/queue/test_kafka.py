"""What only the queue on Kafka has."""

import asyncio
import json
from types import SimpleNamespace
from uuid import uuid4

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    InvalidReplicationFactorError,
    MessageSizeTooLargeError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
)
from aiokafka.partitioner import murmur2
from confluent_kafka import Consumer, Producer, TopicPartition
from typer.testing import CliRunner

from beatfold.queue import broker, consumer, relay, results, topics
from beatfold.queue.inbox import Inbox
from beatfold.queue.loops import BrokerOutageError
from beatfold.store.jobs import live_workers, publishing
from beatfold.store.jobs.outbox import Priority
from beatfold.store.metrics import gauges
from beatfold_cli.main import build_app

PRODUCE = 0  # the request's number in the protocol


@pytest.fixture
def committed(kafka):
    """A function that gives how many messages the workers' group has committed."""
    client = Consumer({"bootstrap.servers": kafka.brokers, "group.id": kafka.group})
    partitions = [TopicPartition(kafka.recordings_topic, number) for number in range(kafka.partitions)]
    yield lambda: sum(max(each.offset, 0) for each in client.committed(partitions, timeout=60))
    client.close()


def produce(kafka, *values):
    client = Producer({"bootstrap.servers": kafka.brokers})
    for value in values:
        client.produce(kafka.recordings_topic, value, partition=0)
    assert client.flush(60) == 0


def test_an_offset_is_committed_only_when_postgres_has_all_before_it(
    kafka, connect_queue, committed, put, take, finish, sql, eventually
):
    ids = [put() for _ in range(3)]
    sql("UPDATE outbox SET published_at = now()")
    queue = connect_queue(kafka)
    produce(kafka, *map(str, ids))
    first, second, third = (take(queue) for _ in ids)

    finish(queue, third)
    finish(queue, first)
    assert eventually(committed) == 1

    finish(queue, second)
    queue.close()
    assert committed() == 3


def test_repeats_and_rubbish_are_passed_over(kafka, connect_queue, committed, put, take, finish, eventually):
    queue = connect_queue(kafka)
    done = put()
    finish(queue, take(queue))

    produce(kafka, str(done), b"\xff", b"", None, "00000000-0000-0000-0000-000000000000")
    eventually(lambda: queue.take(0.2) is None and committed() == 6)


def test_the_sweep_finds_a_message_that_the_broker_lost(kafka, connect_queue, clock, put, take, sql):
    lost = put()
    sql("UPDATE outbox SET published_at = now() - interval '2 minutes'")
    queue = connect_queue(kafka)
    clock.advance(kafka.sweep_s)

    assert take(queue).recording_id == lost
    assert sql("SELECT count FROM tallies WHERE measure = 'swept'")[0] >= 1


def test_a_long_backlog_waits_in_postgres_and_holds_up_no_fresh_one(connection, put):
    backlog = [put(days_old=1) for _ in range(5)]
    lanes = (Priority.HISTORY, Priority.REANALYSIS)

    assert publishing.mark_published(connection, lanes, window=3) == backlog[:3]
    assert publishing.mark_published(connection, lanes, window=3) == []
    connection.commit()
    fresh = put()
    assert publishing.mark_published(connection, [Priority.FRESH], window=3) == [fresh]


def test_a_consumer_that_paused_for_a_full_inbox_goes_on(
    kafka, connect_queue, put, take, finish, monkeypatch
):
    monkeypatch.setattr(consumer, "INBOX_MESSAGES", 2)
    monkeypatch.setattr(relay, "WINDOW", 5)
    wanted = {put(days_old=1) for _ in range(12)}
    queue = connect_queue(kafka)

    assert {finish(queue, take(queue)) for _ in wanted} == wanted


@pytest.mark.parametrize("down_from_the_start", [True, False])
def test_uploads_wait_out_a_broker_outage(
    kafka, mock_broker, connect_queue, put, take, finish, eventually, caplog, monkeypatch, down_from_the_start
):
    monkeypatch.setattr(broker, "ANSWER_S", 2.0)
    if down_from_the_start:
        mock_broker.take_down()
    queue = connect_queue(kafka)
    if not down_from_the_start:
        put()
        finish(queue, take(queue))
        mock_broker.take_down()

    wanted = {put() for _ in range(3)}
    eventually(lambda: "the Kafka relay is waiting" in caplog.text)
    assert queue.problem() is None

    mock_broker.bring_up()
    assert {finish(queue, take(queue)) for _ in wanted} == wanted


def test_a_message_that_the_broker_rejects_is_sent_again_without_the_sweep(
    kafka, mock_broker, connect_queue, put, take
):
    mock_broker.refuse(PRODUCE, MessageSizeTooLargeError.errno)
    recording_id = put()

    assert take(connect_queue(kafka.model_copy(update={"sweep_s": 86_400}))).recording_id == recording_id


def test_a_result_is_kept_until_kafka_has_it(
    kafka, mock_broker, connect_queue, put, drain, read_topic, sql, eventually
):
    recording_id = put(animal="Pig 1")
    drain(publish_result=True)
    mock_broker.refuse(PRODUCE, MessageSizeTooLargeError.errno)
    connect_queue(kafka)
    eventually(lambda: not sql("SELECT id FROM results_outbox"))

    (message,) = read_topic(kafka.results_topic)
    result = json.loads(message.value())
    assert (message.key(), result["recording_id"], result["study"]) == (
        b"Pig 1",
        str(recording_id),
        "default",
    )
    assert [result["analysis"]["rejection"]["reason"]] == sql("SELECT reason FROM analyses")


def test_a_silent_stall_is_noticed_and_cured(kafka, connect_queue, put, take, eventually, monkeypatch):
    async def nothing(self, **_):
        await asyncio.sleep(0.05)
        return {}

    monkeypatch.setattr(consumer, "CHECK_EVERY_S", 0.3)
    monkeypatch.setattr(consumer, "MOST_STALLS", 1)
    with monkeypatch.context() as stalled:
        stalled.setattr(AIOKafkaConsumer, "getmany", nothing)
        queue = connect_queue(kafka)
        recording_id = put()
        assert "stalled" in eventually(queue.problem)

    assert take(queue).recording_id == recording_id
    eventually(lambda: queue.problem() is None)


@pytest.fixture
def creations(mock_broker, monkeypatch):
    """The mock cannot create topics on request, so this stands in. It lists what was asked for."""
    asked = []

    async def create_topics(self, new):
        asked.extend((topic.name, topic.num_partitions, topic.replication_factor) for topic in new)
        if new[0].replication_factor > 1:
            return SimpleNamespace(
                topic_errors=[(new[0].name, InvalidReplicationFactorError.errno, "1 broker")]
            )
        for topic in new:
            mock_broker.create_topic(topic.name, topic.num_partitions)
            mock_broker.set_topic_error(topic.name, 0)
        return SimpleNamespace(
            topic_errors=[(topic.name, TopicAlreadyExistsError.errno, None) for topic in new]
        )

    monkeypatch.setattr(AIOKafkaAdminClient, "create_topics", create_topics)
    return asked


def test_missing_topics_are_created_and_a_refusal_is_named(kafka, creations):
    asyncio.run(topics.ensure(kafka, [kafka.results_topic, "new"]))
    assert creations == [("new", 2, 1)]

    with pytest.raises(BrokerOutageError, match=r"create other: .*InvalidReplicationFactor.*1 broker"):
        asyncio.run(topics.ensure(kafka.model_copy(update={"replicas": 3}), ["other"]))


@pytest.mark.parametrize(
    ("settings", "warnings"),
    [
        ({}, ["has one replica"]),
        ({"replicas": 1}, []),
        ({"replicas": 3, "partitions": 12}, ["REPLICAS: 1, not 3", "PARTITIONS: 2, not 12"]),
    ],
)
def test_a_topic_with_too_few_replicas_or_partitions_is_warned_of(
    kafka, mock_broker, caplog, settings, warnings
):
    asyncio.run(topics.ensure(kafka.model_copy(update=settings), [kafka.results_topic]))
    logged = [record.getMessage() for record in caplog.records if record.name == topics.log.name]
    assert all(part in message for part, message in zip(warnings, logged, strict=True))


def test_a_topic_that_is_deleted_is_made_again(
    kafka, mock_broker, creations, connect_queue, clock, put, take, finish, eventually, monkeypatch
):
    monkeypatch.setattr(broker, "_METADATA_AGE_MS", 200)
    queue = connect_queue(kafka)
    put()
    finish(queue, take(queue))

    mock_broker.set_topic_error(kafka.recordings_topic, UnknownTopicOrPartitionError.errno)
    eventually(lambda: clock.advance(1) or creations)
    assert put() == finish(queue, take(queue))


def test_workers_fall_back_to_the_outbox_while_the_broker_is_down(
    kafka, mock_broker, connect_queue, put, take, finish
):
    mock_broker.take_down()
    queue = connect_queue(kafka, fallback_s=0.1)
    wanted = {put(), put(days_old=1)}
    assert {finish(queue, take(queue)) for _ in wanted} == wanted


def test_a_denied_results_topic_stops_no_analysis_and_is_named(
    kafka, mock_broker, connect_queue, put, drain, take, sql, eventually, caplog
):
    put()
    drain(publish_result=True)
    mock_broker.set_topic_error(kafka.results_topic, TopicAuthorizationFailedError.errno)

    assert put() == take(connect_queue(kafka)).recording_id
    eventually(lambda: f"{kafka.results_topic}: the account is denied access" in caplog.text)
    mock_broker.set_topic_error(kafka.results_topic, 0)
    eventually(lambda: not sql("SELECT id FROM results_outbox"))


def test_a_partition_that_is_offline_holds_up_only_its_own_results(
    kafka, mock_broker, connect_queue, clock, read_topic, sql, eventually, caplog, monkeypatch
):
    monkeypatch.setattr(results, "BATCH", 5)
    sql("INSERT INTO results_outbox (key, body) SELECT 'Pig ' || n, n FROM generate_series(1, 40) AS n")
    stuck = {f"Pig {n}" for n in range(1, 41) if murmur2(f"Pig {n}".encode()) % 2 == 0}
    mock_broker.set_online(kafka.results_topic, 0, False)
    connect_queue(kafka)

    eventually(lambda: set(sql("SELECT key FROM results_outbox")) == stuck)
    assert f"{kafka.results_topic}[0] wait in Postgres: it has no leader" in caplog.text
    mock_broker.set_online(kafka.results_topic, 0, True)
    eventually(lambda: clock.advance(1) or not sql("SELECT key FROM results_outbox"))
    assert len(read_topic(kafka.results_topic)) == 40


def test_results_made_with_kafka_off_can_be_published_again(database_url, put, drain, sql, monkeypatch):
    put(animal="Pig 1")
    drain()
    (since,) = sql("SELECT now()")
    put(animal="Pig 2"), put()
    drain(publish_result=True)
    published = sorted(sql("DELETE FROM results_outbox RETURNING key || body"))

    monkeypatch.setenv("BEATFOLD_DATABASE_URL", database_url)
    answer = CliRunner().invoke(build_app(), ["republish", "--since", since.isoformat()])
    assert answer.stdout.startswith("Queued the results of 2 recordings.\nThey wait for a worker")
    assert sorted(sql("SELECT key || body FROM results_outbox")) == published


def test_unpublished_results_are_late_unless_kafka_is_turned_off(connection, sql):
    sql("INSERT INTO results_outbox (key, body, queued_at) VALUES ('', '', now() - interval '1 hour')")
    live_workers.report(connection, uuid4(), 1, uses_kafka=False)
    assert gauges.backlog(connection).oldest_result_s == 0
    live_workers.report(connection, uuid4(), 1, uses_kafka=True)
    assert gauges.backlog(connection).oldest_result_s >= 3600


def test_the_inbox_gives_fresh_messages_first_and_each_kind_as_published():
    inbox, ids = Inbox(), [uuid4() for _ in range(3)]
    for offset, (backlog, published_ms) in enumerate([(True, 1), (False, 3), (False, 2)]):
        inbox.add(("topic", backlog), offset, ids[offset], backlog, published_ms)
    assert [inbox.take(0).recording_id for _ in ids] == ids[::-1]
