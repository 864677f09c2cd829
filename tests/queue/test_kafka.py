"""What only the queue on Kafka has."""

import asyncio
import json
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import InvalidReplicationFactorError, MessageSizeTooLargeError, TopicAlreadyExistsError
from confluent_kafka import Consumer, Producer, TopicPartition

from beatfold.queue import broker, consumer, relay
from beatfold.queue.loops import BrokerOutageError
from beatfold.store.jobs import publishing
from beatfold.store.jobs.outbox import Priority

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


def test_missing_topics_are_created_and_a_refusal_is_named(kafka, mock_broker, monkeypatch):
    """The mock cannot create topics, so the broker's answer is made up here."""
    asked, codes = [], [TopicAlreadyExistsError.errno, InvalidReplicationFactorError.errno]

    async def create_topics(self, topics):
        asked.append([(topic.name, topic.num_partitions, topic.replication_factor) for topic in topics])
        return SimpleNamespace(topic_errors=[("new.backlog", 0, None), ("new.results", codes.pop(0), None)])

    monkeypatch.setattr(AIOKafkaAdminClient, "create_topics", create_topics)
    mock_broker.create_topic("new.recordings", 1)
    new = kafka.model_copy(update={"prefix": "new"})

    asyncio.run(broker.create_missing_topics(kafka))
    asyncio.run(broker.create_missing_topics(new))
    assert asked == [[("new.backlog", 2, 1), ("new.results", 2, 1)]]

    with pytest.raises(BrokerOutageError, match=r"new\.backlog, new\.results.*InvalidReplicationFactor"):
        asyncio.run(broker.create_missing_topics(new))
