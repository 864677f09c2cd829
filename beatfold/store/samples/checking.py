"""Checking that every recording has its samples, while the service runs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from uuid import UUID

from sqlalchemy import Connection, Engine, exists, func, literal, select, true, union_all

from beatfold.errors import BeatfoldError
from beatfold.formats import container
from beatfold.store.db.database import lift_timeouts
from beatfold.store.db.errors import DamagedSamplesError, NotFoundError
from beatfold.store.db.tables import core
from beatfold.store.db.tables.core import recordings
from beatfold.store.db.tables.samples import sample_objects, sample_orphans, sample_stores
from beatfold.store.samples import containers, stores

_IDS_A_QUERY = 1000


@dataclass(frozen=True)
class Checked:
    recording_id: UUID
    problem: str | None


def count_by_place(connection: Connection) -> dict[str, int]:
    """How many containers Postgres and each store hold."""
    lift_timeouts(connection)
    in_postgres = select(literal("Postgres"), func.count()).select_from(core.containers)
    in_stores = (
        select(sample_stores.c.url, func.count())
        .join_from(sample_objects, sample_stores, sample_objects.c.store_id == sample_stores.c.id)
        .group_by(sample_stores.c.url)
    )
    return {place: count for place, count in connection.execute(union_all(in_postgres, in_stores)) if count}


def check(engine: Engine, *, quick: bool = False) -> Iterator[Checked]:
    """Read each container, and work out its recording's id again. `quick` only looks at objects' sizes."""

    def check_one(recording_id: UUID) -> Checked:
        with engine.begin() as connection:
            if quick and _is_there(connection, recording_id):
                return Checked(recording_id, None)
            return Checked(recording_id, _problem(connection, recording_id))

    after = None
    while True:
        with engine.begin() as connection:
            later = select(recordings.c.id).where(recordings.c.id > after if after else true())
            ids = list(connection.scalars(later.order_by(recordings.c.id).limit(_IDS_A_QUERY)))
        if not ids:
            return
        for batch in stores.batches(ids):
            yield from stores.in_parallel(check_one, batch)
        after = ids[-1]


def mismatch(recording_id: UUID, content: bytes) -> str | None:
    """What is wrong with this container, as the one of this recording."""
    try:
        found = container.decode(content, container.FILE_LIMITS).id
    except BeatfoldError as error:
        return str(error)
    return None if found == recording_id else f"the container is that of the recording {found}"


def unknown_objects(engine: Engine, store_id: int, url: str) -> Iterator[str]:
    """The keys in a store that this database knows nothing of. Another database may own them."""
    for keys in stores.batches(stores.open_store(url).keys(), _IDS_A_QUERY):
        ids = []
        for key in keys:
            with suppress(ValueError):
                ids.append(UUID(key.rpartition("/")[2].partition(".")[0]))

        in_use = select(sample_objects.c.key).where(sample_objects.c.recording_id.in_(ids))
        pending = select(sample_orphans.c.key).where(
            sample_orphans.c.store_id == store_id, sample_orphans.c.key.in_(keys)
        )
        with engine.begin() as connection:
            known = set(connection.scalars(union_all(in_use, pending)))
        # An orphan may have been deleted since it was listed.
        yield from (key for key in keys if key not in known and stores.open_store(url).size(key) is not None)


def _is_there(connection: Connection, recording_id: UUID) -> bool:
    if connection.scalar(select(exists().where(core.containers.c.recording_id == recording_id))):
        return True
    with suppress(NotFoundError):
        place = containers.locate(connection, recording_id)
        return isinstance(place, bytes) or stores.open_store(place.url).size(place.key) == place.byte_count
    return False


def _problem(connection: Connection, recording_id: UUID) -> str | None:
    try:
        return mismatch(recording_id, containers.read(connection, recording_id))
    except DamagedSamplesError as error:
        return error.cause
    except NotFoundError:
        is_kept = connection.scalar(select(exists().where(recordings.c.id == recording_id)))
        return "it has no container" if is_kept else None
