"""Objects that belong to no recording: those of uploads that failed, and those that were moved or removed."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, Engine, delete, func, insert, select, text

from beatfold.errors import SettingsError
from beatfold.store.db import locks
from beatfold.store.db.errors import StoreOutageError
from beatfold.store.db.tables.samples import sample_objects, sample_orphans
from beatfold.store.samples import stores

# A backup shares this lock, since its snapshot may still refer to an object that has since been moved.
LOCK = "sample-deletion"

# A write that timed out may still arrive. Its object is deleted only after that can no longer happen.
GRACE = timedelta(minutes=2)

_BATCH = 100

_RESERVE = text("""
    INSERT INTO sample_orphans (store_id, key, delete_at)
    SELECT id, unnest(CAST(:keys AS text[])), now() + :grace FROM sample_stores WHERE url = :url
    RETURNING store_id
""")
_ADOPT = text("DELETE FROM sample_orphans WHERE store_id = :store_id AND key = ANY(:keys)")
_DUE = text("""
    DELETE FROM sample_orphans WHERE store_id = :store_id AND key = ANY(ARRAY(
        SELECT key FROM sample_orphans WHERE store_id = :store_id AND delete_at <= now()
        LIMIT :limit FOR UPDATE SKIP LOCKED
    ))
    RETURNING key
""")


def reserve(connection: Connection, url: str, keys: Sequence[str]) -> int:
    """List these keys for deletion, and return the store's id. Commit this before writing their objects."""
    values = {"url": url, "keys": list(keys), "grace": GRACE}
    store_id: int | None = connection.scalar(_RESERVE, values)
    if store_id is None:
        store_id = stores.register(connection, url)
        connection.execute(_RESERVE, values)
    return store_id


def adopt(connection: Connection, store_id: int, keys: Sequence[str]) -> None:
    """Take reserved keys off the list. Until the transaction ends, their rows are locked against deletion."""
    if connection.execute(_ADOPT, {"store_id": store_id, "keys": list(keys)}).rowcount != len(keys):
        raise StoreOutageError("the write of the samples was held up for too long")


def release(connection: Connection, which: ColumnElement[bool]) -> int:
    """Remove these rows of `sample_objects`, and have their objects deleted. Returns their number."""
    gone = (
        delete(sample_objects).where(which).returning(sample_objects.c.store_id, sample_objects.c.key).cte()
    )
    rows = select(gone.c.store_id, gone.c.key, func.now())
    statement = insert(sample_orphans).from_select(["store_id", "key", "delete_at"], rows).add_cte(gone)
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount


def delete_due(engine: Engine) -> int:
    """Delete a batch from each store, and return their number. Nothing is deleted while a backup runs."""
    with engine.begin() as connection:
        urls = stores.registered(connection)

    deleted, failures = 0, []
    for store_id, url in urls.items():
        try:
            with engine.begin() as connection:
                keys = list(connection.scalars(_DUE, {"store_id": store_id, "limit": _BATCH}))
                if keys and _is_backing_up(connection):
                    connection.rollback()
                    break
                for batch in stores.batches(keys, stores.PARALLEL_REQUESTS):
                    stores.in_parallel(stores.open_store(url).delete, batch)
            deleted += len(keys)
        except (StoreOutageError, SettingsError) as error:
            failures.append(error)

    if failures and not deleted:
        raise StoreOutageError(str(failures[0]))
    return deleted


def delete_all_due(engine: Engine) -> None:
    while delete_due(engine):
        pass


def _is_backing_up(connection: Connection) -> bool:
    """A later backup cannot see objects that are orphans already, so the lock is not kept."""
    with connection.begin_nested() as probe:
        is_free = locks.try_hold(connection, LOCK)
        probe.rollback()
    return not is_free
