"""The worker services that are running."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.store.db.tables.work import workers

REPORT_EVERY_S = 5.0
GONE_AFTER = timedelta(seconds=6 * REPORT_EVERY_S)

_PRESENT = workers.c.seen_at >= func.now() - GONE_AFTER


def report(connection: Connection, worker_id: UUID, processes: int, *, uses_kafka: bool) -> None:
    """Record this service's heartbeat, and delete the rows of services that have stopped reporting."""
    state = {"processes": processes, "uses_kafka": uses_kafka, "seen_at": func.now()}
    connection.execute(
        insert(workers).values(id=worker_id, **state).on_conflict_do_update(index_elements=["id"], set_=state)
    )

    gone = select(workers.c.id).where(workers.c.seen_at < func.now() - GONE_AFTER)
    connection.execute(delete(workers).where(workers.c.id.in_(gone.with_for_update(skip_locked=True))))


def leave(connection: Connection, worker_id: UUID) -> None:
    connection.execute(delete(workers).where(workers.c.id == worker_id))


def process_count(connection: Connection) -> int:
    """The analysis processes of all services together."""
    return connection.scalar(select(func.sum(workers.c.processes)).where(_PRESENT)) or 0


def kafka_in_use(connection: Connection) -> bool | None:
    """Whether any running service has brokers. None if no service runs."""
    in_use: bool | None = connection.scalar(select(func.bool_or(workers.c.uses_kafka)).where(_PRESENT))
    return in_use
