"""Time limits that hold against a frozen Bluetooth stack.

With bluetoothd frozen, one cancellation is not enough: the clean-up that it sets off calls bluetoothd
again, and waits again. So work runs as a task, and is cancelled until it ends.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

# Time for an orderly disconnect, before the clean-up is cancelled too.
CLEAN_UP_S = 2.0


async def within(limit_s: float, work: Coroutine[Any, Any, T]) -> T:
    """The work's result, or `TimeoutError` once it has been stopped."""
    deadline_s = asyncio.get_running_loop().time() + limit_s
    return await until(lambda: deadline_s, work)


async def until(deadline_s: Callable[[], float], work: Coroutine[Any, Any, T]) -> T:
    """Like `within`, with a deadline on the event loop's clock that progress may push back."""
    loop = asyncio.get_running_loop()
    task = asyncio.create_task(work)
    try:
        while not task.done() and (left_s := deadline_s() - loop.time()) > 0:
            await asyncio.wait([task], timeout=left_s)
    finally:
        await cancel_and_wait(task)

    if task.cancelled():
        raise TimeoutError
    return task.result()


async def cancel_and_wait(*tasks: asyncio.Task[Any]) -> None:
    """Cancel the tasks again and again until they are over. A cancellation of the caller waits for that."""
    interruption = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=CLEAN_UP_S)
        except asyncio.CancelledError as cancelled:
            interruption = cancelled

    for task in tasks:
        if not task.cancelled():
            task.exception()  # marks it as seen, so that asyncio does not log it
    if interruption:
        raise interruption


async def sleep_until_woken(longest_s: float, wake: asyncio.Event) -> None:
    """Sleep until `wake` is set, and clear it."""
    with suppress(TimeoutError):
        async with asyncio.timeout(longest_s):
            await wake.wait()
    wake.clear()
