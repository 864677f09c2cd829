"""The daemon as a process: signals, systemd and the watchdog around it."""

import asyncio
import signal
from contextlib import AbstractAsyncContextManager, suppress

from gateway.ble.deadlines import cancel_and_wait
from gateway.daemon import Daemon
from gateway.health import watchdog


def run_until_stopped(gateway: AbstractAsyncContextManager[Daemon]) -> None:
    """Returns after SIGTERM or SIGINT, and raises if a part of the daemon fails."""
    with suppress(asyncio.CancelledError):
        asyncio.run(_run(gateway))


async def _run(gateway: AbstractAsyncContextManager[Daemon]) -> None:
    this = asyncio.current_task()
    assert this is not None
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, this.cancel)

    async with gateway as daemon:
        watchdog.notify("READY=1")
        feeding = asyncio.create_task(watchdog.feed(daemon.context.health))
        try:
            await daemon.failure()
        finally:
            watchdog.notify("STOPPING=1")
            await cancel_and_wait(feeding)
