"""Moving containers between Postgres and the stores while the service runs.

Each batch is one transaction, so a move can be stopped at any moment. A later one takes what is left.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Connection,
    Engine,
    delete,
    func,
    select,
    true,
    union_all,
)

from beatfold.store.db import locks
from beatfold.store.db.database import allow_deletes, lift_timeouts
from beatfold.store.db.errors import ConflictError, DamagedSamplesError, NotFoundError
from beatfold.store.db.tables import core
from beatfold.store.db.tables.samples import sample_objects, sample_stores
from beatfold.store.samples import containers, orphans, stores
from beatfold.store.samples.containers import Container, StoredObject

_LOCK = "sample-move"

_IDS_A_QUERY = 2000


@dataclass(frozen=True)
class Batch:
    moved: int
    byte_count: int
    damaged: list[DamagedSamplesError]  # these stay where they are


def count_elsewhere(connection: Connection, url: str | None) -> int:
    """The containers that are not in this store. None stands for Postgres."""
    lift_timeouts(connection)
    return connection.scalar(select(func.count()).select_from(_elsewhere(url).subquery())) or 0


def move(engine: Engine, url: str | None) -> Iterator[Batch]:
    """Move every container to this store. Each copy is read back before its original is given up."""
    target = stores.writing_to(engine, url)
    with alone(engine):
        if url:
            with engine.begin() as connection:
                stores.register(connection, url)

        after = None
        while ids := _next_ids(engine, url, after):
            for batch in stores.batches(ids):
                yield _move_batch(engine, target, batch)
            after = ids[-1]


def alone(engine: Engine) -> AbstractContextManager[None]:
    """Keep other moves and removals out. Raises `ConflictError` if one is running."""
    return locks.holding(engine, _LOCK, on_wait=_refuse_second_move)


def free_space(engine: Engine) -> None:
    """Delete the objects that were given up, and let Postgres use the space of deleted containers again."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if not connection.info["pooled"]:
            lift_timeouts(connection, scope="SESSION")
        try:
            connection.exec_driver_sql("VACUUM (SKIP_LOCKED) containers")
        finally:
            connection.invalidate()
    orphans.delete_all_due(engine)


def _refuse_second_move() -> None:
    raise ConflictError("samples are being moved or a study is being removed already; wait for that to end")


def _elsewhere(url: str | None, after: UUID | None = None) -> CompoundSelect[UUID]:
    def later(column: ColumnElement[UUID]) -> ColumnElement[bool]:
        return column > after if after else true()

    in_postgres = select(core.containers.c.recording_id).where(later(core.containers.c.recording_id))
    others = select(sample_stores.c.id).where(sample_stores.c.url.is_distinct_from(url))
    objects = select(sample_objects.c.recording_id).where(
        later(sample_objects.c.recording_id), sample_objects.c.store_id.in_(others)
    )
    return union_all(objects, in_postgres) if url else union_all(objects)


def _next_ids(engine: Engine, url: str | None, after: UUID | None) -> list[UUID]:
    with engine.begin() as connection:
        lift_timeouts(connection)
        found = _elsewhere(url, after).subquery()
        return list(connection.scalars(select(found).order_by(found.c.recording_id).limit(_IDS_A_QUERY)))


def _move_batch(source: Engine, target: Engine, ids: list[UUID]) -> Batch:
    def read(recording_id: UUID) -> bytes | DamagedSamplesError | None:
        try:
            with source.begin() as connection:
                return containers.read(connection, recording_id)
        except DamagedSamplesError as error:
            return error
        except NotFoundError:
            return None

    found = dict(zip(ids, stores.in_parallel(read, ids), strict=True))
    whole: list[Container] = [
        (each, content) for each, content in found.items() if isinstance(content, bytes)
    ]
    whole_ids = [recording_id for recording_id, _ in whole]

    with target.begin() as connection:
        lift_timeouts(connection)
        allow_deletes(connection)
        connection.execute(delete(core.containers).where(core.containers.c.recording_id.in_(whole_ids)))
        orphans.release(connection, sample_objects.c.recording_id.in_(whole_ids))
        containers.write(connection, whole)
        if stores.configured_url(connection):
            copies = (containers.locate(connection, recording_id) for recording_id in whole_ids)
            stores.in_parallel(containers.fetch, [each for each in copies if isinstance(each, StoredObject)])

    damaged = [error for error in found.values() if isinstance(error, DamagedSamplesError)]
    return Batch(len(whole), sum(len(content) for _, content in whole), damaged)
