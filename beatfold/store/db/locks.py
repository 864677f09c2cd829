"""Advisory locks, for things that have no row. All end with a transaction, so they work behind a pooler."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, Engine, text

from beatfold.store.db.database import lift_timeouts

_KEY = "hashtextextended(:key, 0)"
_HOLD = text(f"SELECT pg_advisory_xact_lock({_KEY})")
_TRY = text(f"SELECT pg_try_advisory_xact_lock({_KEY})")
_TRY_SHARED = text(f"SELECT pg_try_advisory_xact_lock_shared({_KEY})")

_POLL_S = 0.1


def hold(connection: Connection, kind: str, name: str = "") -> None:
    """Wait for the lock, and keep it until the transaction ends."""
    connection.execute(_HOLD, {"key": f"beatfold:{kind}:{name}"})


def try_hold(connection: Connection, kind: str, name: str = "", *, shared: bool = False) -> bool:
    """Take the lock until the transaction ends, unless that would mean waiting."""
    return bool(connection.scalar(_TRY_SHARED if shared else _TRY, {"key": f"beatfold:{kind}:{name}"}))


@contextmanager
def holding(
    engine: Engine, *kinds: str, shared: bool = False, on_wait: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Hold locks on a connection of their own, across any number of other transactions.

    It polls, and keeps no snapshot. `CREATE INDEX CONCURRENTLY` waits for every older snapshot, so it would
    deadlock with a statement that waits for its caller's lock.
    """
    with engine.connect() as connection:
        while not all(try_hold(connection, kind, shared=shared) for kind in kinds):
            connection.rollback()
            on_wait()
            time.sleep(_POLL_S)
        lift_timeouts(connection)  # as a simple query, it also releases the last statement's snapshot
        yield
