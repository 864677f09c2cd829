"""What routes ask for: a transaction, a page, a time range, a name from the path, a file's bytes."""

import asyncio
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Query, Request
from fastapi.concurrency import contextmanager_in_threadpool
from pydantic import BeforeValidator
from sqlalchemy import Connection, Engine

from beatfold.errors import BeatfoldError
from beatfold.store.db.fields import Name, Time
from beatfold.store.db.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, PageRequest
from ingest_api.problems import unavailable

_BUSY_TIMEOUT_S = 15.0

NameInPath = Annotated[Name, BeforeValidator(unquote)]


async def _engine(request: Request) -> Engine:
    engine: Engine = request.app.state.engine
    return engine


Database = Annotated[Engine, Depends(_engine)]


async def _reserved_engine(request: Request) -> AsyncIterator[Engine]:
    """Wait for a free connection in the event loop. Waiting in the pool would block a worker thread."""
    slots: asyncio.Semaphore = request.app.state.transaction_slots
    try:
        async with asyncio.timeout(_BUSY_TIMEOUT_S):
            await slots.acquire()
    except TimeoutError:
        raise unavailable("the database is busy") from None

    try:
        yield request.app.state.engine
    finally:
        slots.release()


ReservedDatabase = Annotated[Engine, Depends(_reserved_engine, scope="function")]


async def _transaction(engine: ReservedDatabase) -> AsyncIterator[Connection]:
    async with contextmanager_in_threadpool(engine.begin()) as connection:
        yield connection


# The scope makes it commit before the answer is sent.
Transaction = Annotated[Connection, Depends(_transaction, scope="function")]


async def _paging(
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE, description="Items a page.")] = DEFAULT_PAGE_SIZE,
    cursor: Annotated[str | None, Query(max_length=2000, description="The last page's `next`.")] = None,
) -> PageRequest:
    return PageRequest(limit, cursor)


Paging = Annotated[PageRequest, Depends(_paging)]


@dataclass(frozen=True)
class TimeFilter:
    start: datetime | None
    end: datetime | None


def restore_plus(time: str) -> str:
    """The "+" of an offset arrives as a space unless the client escaped it."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", time)


_TimeInQuery = Annotated[Time, BeforeValidator(restore_plus)]


async def _time_range(
    start: Annotated[_TimeInQuery | None, Query(description="From this time on, with its offset.")] = None,
    end: Annotated[_TimeInQuery | None, Query(description="Up to, but not at, this time.")] = None,
) -> TimeFilter:
    if start and end and end < start:
        raise BeatfoldError("`end` is before `start`")
    return TimeFilter(start, end)


TimeRange = Annotated[TimeFilter, Depends(_time_range)]


def allow_file(request: Request) -> None:
    """Give this request the upload limit. Call it once the caller is known to be allowed to upload."""
    request.state.body.max_bytes = request.app.state.settings.max_upload_bytes


async def raw_body(request: Request) -> bytes:
    """The whole body. List it after the role and before `Transaction`, which must not wait on a client."""
    allow_file(request)
    return await request.body()
