"""Keeps the daemon from disturbing a connection that `enroll`, another process, has made.

It is a lock on the folder `enrolled`, so the kernel lets go of it when its holder dies.
"""

import asyncio
import fcntl
import os
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from gateway.spool.folder import DataFolder
from gateway.timeouts import Timeouts

_POLL_S = 0.05


@asynccontextmanager
async def enrolling(folder: DataFolder, timeouts: Timeouts) -> AsyncIterator[None]:
    """Waits for the daemon to finish releasing links, but not for one that hangs."""
    deadline_s = time.monotonic() + timeouts.stall_s
    descriptor = os.open(folder.enrolled, os.O_RDONLY)
    try:
        while not _lock(descriptor, fcntl.LOCK_SH) and time.monotonic() < deadline_s:
            await asyncio.sleep(_POLL_S)
        yield
    finally:
        os.close(descriptor)


def is_enrolling(folder: DataFolder) -> bool:
    """Also true in the moments in which the daemon itself releases links."""
    with unless_enrolling(folder) as is_free:
        return not is_free


@contextmanager
def unless_enrolling(folder: DataFolder) -> Iterator[bool]:
    """Gives False during an enrolment. With True, none begins until the block ends."""
    try:
        descriptor = os.open(folder.enrolled, os.O_RDONLY)
    except OSError:
        yield True  # nobody can enroll in such a folder
        return

    try:
        yield _lock(descriptor, fcntl.LOCK_EX)
    finally:
        os.close(descriptor)


def _lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
