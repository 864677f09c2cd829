"""The queue interface, and the choice between Postgres and Kafka."""

from typing import Protocol

from sqlalchemy import Engine

from beatfold.queue.clock import SYSTEM_CLOCK, Clock
from beatfold.queue.settings import KafkaSettings
from beatfold.store.jobs.claims import Claim


class Queue(Protocol):
    """Hands each piece of work in the outbox to one worker at a time, fresh recordings first.

    Among fresh recordings, claims alternate between the one that has waited longest and the one that was
    recorded last. So news of an animal gets ahead of any backlog, and nothing waits for ever.

    Work comes again, on either queue, until its row leaves the outbox or is parked. Every method may be
    called from any thread.
    """

    def take(self, timeout_s: float) -> Claim | None:
        """Claim the next work, or give None after about `timeout_s`. Raises while Postgres is away."""

    def done(self, claim: Claim) -> None:
        """Say that Postgres has the outcome of this claim: an analysis, a failure or a release."""

    def problem(self) -> str | None:
        """What has stopped making progress, if a restart could help. An outage is no such problem."""

    def close(self) -> None:
        """Close all connections. Returns within a few seconds, whatever is down."""


def open_queue(engine: Engine, kafka: KafkaSettings, *, lease_s: float, clock: Clock = SYSTEM_CLOCK) -> Queue:
    """Kafka if it has brokers, or else Postgres. Connects in the background, so it never blocks."""
    if kafka.brokers:
        from beatfold.queue.kafka import KafkaQueue

        return KafkaQueue(engine, kafka, lease_s=lease_s, clock=clock)

    from beatfold.queue.postgres import PostgresQueue

    return PostgresQueue(engine, lease_s=lease_s, clock=clock)
