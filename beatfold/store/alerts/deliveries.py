"""Claiming and settling webhook deliveries. No lock is held while a receiver is being called."""

from dataclasses import dataclass, field
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, exists, func, or_, select, update

from beatfold.store.db.tables.core import recordings
from beatfold.store.db.tables.history import alerts, deliveries, webhooks
from beatfold.store.db.tables.work import outbox

# A sender that dies leaves its claims for this long.
LEASE = timedelta(minutes=1)

# An alert waits for the animal's queued recordings, which may undo it, but no longer than this.
LONGEST_HOLD = timedelta(minutes=5)


@dataclass(frozen=True)
class Claim:
    """`attempts` counts this one."""

    id: UUID
    webhook_id: int
    alert_id: int | None
    attempts: int
    url: str
    secret: str = field(repr=False)


def claim(connection: Connection, limit: int) -> list[Claim]:
    unsettled = exists().where(
        alerts.c.id == deliveries.c.alert_id,
        recordings.c.animal_id == alerts.c.animal_id,
        outbox.c.recording_id == recordings.c.id,
        outbox.c.parked_at.is_(None),
    )
    held_enough = or_(deliveries.c.attempts > 0, deliveries.c.created_at < func.now() - LONGEST_HOLD)
    due = (
        select(deliveries.c.id)
        .where(deliveries.c.due_at <= func.now(), or_(held_enough, ~unsettled))
        .order_by(deliveries.c.attempts, deliveries.c.due_at)  # a dead receiver's retries delay no news
        .limit(limit)
        .with_for_update(skip_locked=True, of=deliveries)
        .cte("due")
        .prefix_with("MATERIALIZED")
    )
    statement = (
        update(deliveries)
        .where(deliveries.c.id == due.c.id, webhooks.c.id == deliveries.c.webhook_id)
        .values(due_at=func.now() + LEASE, attempts=deliveries.c.attempts + 1)
        .returning(*deliveries.c["id", "webhook_id", "alert_id", "attempts"], *webhooks.c["url", "secret"])
    )
    return [Claim(*row) for row in connection.execute(statement)]


def delivered(connection: Connection, claim: Claim) -> None:
    statement = update(deliveries).where(deliveries.c.id == claim.id)
    connection.execute(statement.values(delivered_at=func.now(), due_at=None, problem=None))


def failed(connection: Connection, claim: Claim, problem: str, retry_in: timedelta | None) -> None:
    """With no `retry_in` the delivery is given up. A claim that has been overtaken changes nothing."""
    statement = update(deliveries).where(
        deliveries.c.id == claim.id,
        deliveries.c.attempts == claim.attempts,
        deliveries.c.delivered_at.is_(None),
    )
    due_at = None if retry_in is None else func.now() + retry_in
    connection.execute(statement.values(due_at=due_at, problem=problem))
