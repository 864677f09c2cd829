"""Publishing the two outboxes to Kafka: recording ids for the workers, and results for other systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, insert, text

from beatfold.store.db.tables.work import results_outbox
from beatfold.store.jobs.outbox import Priority


@dataclass(frozen=True)
class ResultMessage:
    key: str
    body: str


_MARK_PUBLISHED = text("""
    WITH chosen AS MATERIALIZED (
        SELECT recording_id FROM outbox
        WHERE priority BETWEEN :first AND :last
            AND parked_at IS NULL AND published_at IS NULL AND available_at <= now()
        ORDER BY priority, queued_at
        LIMIT (
            SELECT greatest(:window - count(*), 0) FROM outbox
            WHERE published_at IS NOT NULL AND priority BETWEEN :first AND :last
        )
        FOR UPDATE SKIP LOCKED
    ), marked AS (
        UPDATE outbox SET published_at = now()
        WHERE recording_id = ANY(ARRAY(SELECT recording_id FROM chosen))
        RETURNING recording_id, priority, queued_at
    )
    SELECT recording_id FROM marked ORDER BY priority, queued_at
""")

_UNPUBLISH = """
    UPDATE outbox SET published_at = NULL
    WHERE recording_id = ANY(ARRAY(SELECT recording_id FROM outbox WHERE {which} FOR UPDATE SKIP LOCKED))
"""
_MARK_UNPUBLISHED = text(_UNPUBLISH.format(which="recording_id = ANY(:ids)"))
_SWEEP = text(_UNPUBLISH.format(which="published_at < now() - :age"))

_TAKE_RESULTS = text("""
    WITH taken AS (
        DELETE FROM results_outbox
        WHERE id = ANY(ARRAY(SELECT id FROM results_outbox ORDER BY id LIMIT :limit FOR UPDATE SKIP LOCKED))
        RETURNING id, key, body
    )
    SELECT key, body FROM taken ORDER BY id
""")


def mark_published(connection: Connection, priorities: Sequence[Priority], window: int) -> list[UUID]:
    """Choose work to publish, so that at most `window` of these priorities is published and unclaimed."""
    values = {"first": int(min(priorities)), "last": int(max(priorities)), "window": window}
    return list(connection.scalars(_MARK_PUBLISHED, values))


def mark_unpublished(connection: Connection, recording_ids: list[UUID]) -> None:
    connection.execute(_MARK_UNPUBLISHED, {"ids": recording_ids})


def sweep(connection: Connection, age_s: float) -> int:
    """Have work published again that nobody claimed within `age_s`. Gives the number of rows."""
    return connection.execute(_SWEEP, {"age": timedelta(seconds=age_s)}).rowcount


def add_result(connection: Connection, message: ResultMessage) -> None:
    connection.execute(insert(results_outbox), {"key": message.key, "body": message.body})


def take_results(connection: Connection, limit: int) -> list[ResultMessage]:
    """Remove the oldest results. Commit only once Kafka has them."""
    return [ResultMessage(row.key, row.body) for row in connection.execute(_TAKE_RESULTS, {"limit": limit})]
