"""The workers' connections to Postgres."""

from sqlalchemy import Engine

from beatfold.store.db.database import connect

# No transaction of a worker waits this long for anything but Postgres. One whose host lost power would
# keep its animal locked until TCP gave up, hours later, and every other worker would queue behind it.
IDLE_TRANSACTION_S = 60.0


def connect_worker(database_url: str, *, pool_size: int) -> Engine:
    return connect(database_url, pool_size=pool_size, idle_transaction_s=IDLE_TRANSACTION_S)
