"""Runs jobs on all cores, in order, with only a few of them in memory at once."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any, TypeVar

from beatfold.errors import BeatfoldError

Job = TypeVar("Job")
Result = TypeVar("Result")

_JOBS_PER_PROCESS = 3  # enough that none waits while the oldest result is awaited

_work: Callable[[Any], Any]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Job], Result], jobs: Iterable[Job], processes: int) -> Iterator[Result]:
    """`map`, in parallel. The first job runs here, so that the processes share what it has loaded."""
    waiting = iter(jobs)
    yield from map(work, islice(waiting, 1))

    ahead = deque(islice(waiting, processes))
    count = len(ahead)
    waiting = chain((ahead.popleft() for _ in range(count)), waiting)
    if count < 2:
        yield from map(work, waiting)
        return

    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, initializer=_start, initargs=(work,))
    running: deque[Future[Result]] = deque()
    try:
        for job in waiting:
            running.append(pool.submit(_run, job))
            if len(running) >= _JOBS_PER_PROCESS * count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except BrokenProcessPool:
        raise BeatfoldError(
            "an analysing process was killed; if memory ran out, --jobs 1 needs less"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _run(job: Any) -> Any:
    return _work(job)
