"""Opening a store by its URL, and choosing the one that new samples go to."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

from sqlalchemy import Connection, Engine, exists, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.errors import SettingsError
from beatfold.store.db.errors import StoreOutageError
from beatfold.store.db.tables.samples import sample_objects, sample_stores
from beatfold.store.samples.folder import FolderStore
from beatfold.store.samples.interface import ObjectStore

# Requests at once when many objects are copied. It hides the latency of S3, and bounds the memory.
PARALLEL_REQUESTS = 8

_OPTION = "beatfold_samples_url"

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_opened: dict[str, ObjectStore] = {}
_failing: dict[str, tuple[str, threading.Lock]] = {}


def writing_to(engine: Engine, url: str | None) -> Engine:
    """The engine, with new samples going to this store. None stands for Postgres."""
    if engine.get_execution_options().get(_OPTION) == url:
        return engine
    return engine.execution_options(**{_OPTION: url})


def configured_url(source: Connection | Engine) -> str | None:
    url: str | None = source.get_execution_options().get(_OPTION)
    return url


def open_store(url: str) -> ObjectStore:
    """The process's one client for this URL, which `beatfold.settings` has checked. It makes no request."""
    if url not in _opened:
        parts = urlsplit(url)
        if parts.scheme == "file":
            _opened[url] = FolderStore(Path(unquote(parts.path)))
        else:
            from beatfold.store.samples.s3 import BucketStore

            _opened[url] = BucketStore(parts.netloc, unquote(parts.path).strip("/"))
    return _opened[url]


@contextmanager
def failing_fast(url: str) -> Iterator[ObjectStore]:
    """The store, for a request that a user waits for.

    During an outage only one such request at a time tries the store, and the others fail at once. They
    would otherwise hold all of the API's connections until they time out, and stop the pages too.
    """
    cause, probing = _failing.get(url) or ("", threading.Lock())
    if not probing.acquire(blocking=False):
        raise StoreOutageError(cause)
    try:
        yield open_store(url)
    except (StoreOutageError, SettingsError) as error:  # a process with no keys must wait, not park
        _failing[url] = str(error), probing
        raise StoreOutageError(str(error)) from error
    else:
        _failing.pop(url, None)
    finally:
        probing.release()


def register(connection: Connection, url: str) -> int:
    """The store's id. A new folder is created, but not one that should hold samples and has gone."""
    find = select(sample_stores.c.id).where(sample_stores.c.url == url)
    if connection.scalar(find) is None:
        connection.execute(insert(sample_stores).values(url=url).on_conflict_do_nothing())
    store_id: int = connection.execute(find).scalar_one()

    store = open_store(url)
    in_use = select(exists().where(sample_objects.c.store_id == store_id))
    if not store.is_set_up() and not connection.scalar(in_use):
        store.set_up()
    return store_id


def registered(connection: Connection) -> dict[int, str]:
    """The URL of every store that was ever written to, by its id."""
    return {row.id: row.url for row in connection.execute(select(sample_stores).order_by(sample_stores.c.id))}


def batches(items: Iterable[Item], size: int = 2 * PARALLEL_REQUESTS) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def in_parallel(request: Callable[[Item], Answer], batch: list[Item]) -> list[Answer]:
    if len(batch) <= 1:
        return list(map(request, batch))
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        return list(pool.map(request, batch))
