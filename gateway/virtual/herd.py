"""Simulated pigs with virtual implants that record on their schedules, for `beatfold gateway --virtual`."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from beatfold.simulation.pig import Pig, simulate
from gateway.ble.deadlines import cancel_and_wait
from gateway.daemon import Daemon
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.settings import GatewaySettings
from gateway.virtual.box import virtual_gateway
from gateway.virtual.implant import VirtualImplant

# So that there is something to see at once.
PAST_HOURS = 3

# Room for about 40 recordings, as a small flash chip has.
_CAPACITY_BYTES = 32 << 20
_DURATION_S = 30
_LOOK_S = 1.0


@asynccontextmanager
async def virtual_herd(settings: GatewaySettings, count: int, interval_s: int) -> AsyncIterator[Daemon]:
    """Every third pig is in heart failure. `interval_s` holds until the API sets a schedule."""
    implants = [VirtualImplant(f"SIM-{n:03}", capacity_bytes=_CAPACITY_BYTES) for n in range(1, count + 1)]
    for implant in implants:
        implant.schedule = ScheduleReport(0, interval_s, _DURATION_S)

    async with virtual_gateway(settings, implants) as daemon:
        lives = [
            asyncio.create_task(live(implant, Pig(implant.serial, seed=n, heart_failure=n % 3 == 0)))
            for n, implant in enumerate(implants, start=1)
        ]
        try:
            yield daemon
        finally:
            await cancel_and_wait(*lives)


async def live(implant: VirtualImplant, pig: Pig) -> None:
    async def record(start_s: float, duration_s: int) -> None:
        at = datetime.fromtimestamp(int(start_s), UTC)
        implant.add((await asyncio.to_thread(simulate, pig, at, duration_s=duration_s)).recording)

    looked_at_s = time.time()
    for hours_ago in range(PAST_HOURS, 0, -1):
        await record(looked_at_s - 3600 * hours_ago, _DURATION_S)

    while True:
        await asyncio.sleep(_LOOK_S)
        now_s, schedule = time.time(), implant.schedule
        if schedule.interval_s:
            # Recordings start at whole multiples of the interval, and are stored as they end.
            start_s = (now_s - schedule.duration_s) // schedule.interval_s * schedule.interval_s
            if start_s + schedule.duration_s > looked_at_s:
                await record(start_s, schedule.duration_s)
        looked_at_s = now_s
