"""The workers' connections to Postgres."""

from typing import Any

from sqlalchemy import Engine, event

from beatfold.store.db.database import connect

# No transaction of a worker waits this long for anything but Postgres. One whose host lost power would
# keep its animal locked until TCP gave up, hours later, and every other worker would queue behind it.
IDLE_TRANSACTION_S = 60.0


def connect_worker(database_url: str, *, pool_size: int) -> Engine:
    engine = connect(database_url, pool_size=pool_size)
    event.listen(engine, "connect", _bound_idle_transactions)
    return engine


def _bound_idle_transactions(connection: Any, _record: object) -> None:
    connection.execute(f"SET idle_in_transaction_session_timeout = {round(1000 * IDLE_TRANSACTION_S)}")
    connection.commit()
