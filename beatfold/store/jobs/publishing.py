"""Which rows of the outbox have had their ids published to Kafka."""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, text

from beatfold.store.jobs.outbox import Priority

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


def mark_published(connection: Connection, priorities: Sequence[Priority], window: int) -> list[UUID]:
    """Choose work to publish, so that at most `window` of these priorities is published and unclaimed."""
    values = {"first": int(min(priorities)), "last": int(max(priorities)), "window": window}
    return list(connection.scalars(_MARK_PUBLISHED, values))


def mark_unpublished(connection: Connection, recording_ids: list[UUID]) -> None:
    connection.execute(_MARK_UNPUBLISHED, {"ids": recording_ids})


def sweep(connection: Connection, age_s: float) -> int:
    """Have work published again that nobody claimed within `age_s`. Gives the number of rows."""
    return connection.execute(_SWEEP, {"age": timedelta(seconds=age_s)}).rowcount
