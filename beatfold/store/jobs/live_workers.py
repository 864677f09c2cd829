"""The worker services that are running."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.store.db.tables.work import workers

REPORT_EVERY_S = 5.0
GONE_AFTER = timedelta(seconds=6 * REPORT_EVERY_S)


def report(connection: Connection, worker_id: UUID, processes: int) -> None:
    """Record this service's heartbeat, and delete the rows of services that have stopped reporting."""
    state = {"processes": processes, "seen_at": func.now()}
    connection.execute(
        insert(workers).values(id=worker_id, **state).on_conflict_do_update(index_elements=["id"], set_=state)
    )

    gone = select(workers.c.id).where(workers.c.seen_at < func.now() - GONE_AFTER)
    connection.execute(delete(workers).where(workers.c.id.in_(gone.with_for_update(skip_locked=True))))


def leave(connection: Connection, worker_id: UUID) -> None:
    connection.execute(delete(workers).where(workers.c.id == worker_id))


def process_count(connection: Connection) -> int:
    """The analysis processes of all services together."""
    present = workers.c.seen_at >= func.now() - GONE_AFTER
    return connection.scalar(select(func.sum(workers.c.processes)).where(present)) or 0
