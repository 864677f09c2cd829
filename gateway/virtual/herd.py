"""Simulated pigs with virtual implants or straps, for `beatfold gateway --virtual`."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from beatfold.simulation.pig import Pig, simulate
from gateway.ble.deadlines import cancel_and_wait
from gateway.collection.enrolled import IMPLANT_KIND
from gateway.daemon import Daemon
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.settings import GatewaySettings
from gateway.virtual.box import virtual_gateway
from gateway.virtual.device import VirtualDevice
from gateway.virtual.implant import VirtualImplant
from gateway.virtual.kinds import STRAPS
from gateway.virtual.strap import Wearer

# So that there is something to see at once.
PAST_HOURS = 3

# Room for about 40 recordings, as a small flash chip has.
_CAPACITY_BYTES = 32 << 20
_DURATION_S = 30
# Longer than the longest recording, with the start that the gateway leaves out.
_STREAM_S = 70
_LOOK_S = 1.0


@asynccontextmanager
async def virtual_herd(
    settings: GatewaySettings, count: int, interval_s: int, kind: str = IMPLANT_KIND
) -> AsyncIterator[Daemon]:
    """Every third pig is in heart failure. `interval_s` holds until the API sets a schedule."""
    schedule = ScheduleReport(0, interval_s, _DURATION_S)
    devices: list[VirtualDevice] = []
    lives = []
    for number in range(1, count + 1):
        serial = f"SIM-{number:03}" if kind == IMPLANT_KIND else STRAPS[kind].serial_of(number)
        pig = Pig(serial, seed=number, heart_failure=number % 3 == 0)
        if kind == IMPLANT_KIND:
            implant = VirtualImplant(serial, capacity_bytes=_CAPACITY_BYTES, takes_requests=True)
            implant.schedule = schedule
            devices.append(implant)
            lives.append(partial(live, implant, pig))
        else:
            devices.append(STRAPS[kind](serial, worn_by(pig)))

    async with virtual_gateway(settings, devices) as daemon:
        for device in daemon.context.enrolled.devices():
            if device.record.kind == kind != IMPLANT_KIND:
                device.state.found_schedule = schedule  # a strap's schedule is the gateway's to keep

        tasks = [asyncio.create_task(life()) for life in lives]
        try:
            yield daemon
        finally:
            await cancel_and_wait(*tasks)


def worn_by(pig: Pig) -> Wearer:
    return lambda start_s: simulate(pig, datetime.fromtimestamp(start_s, UTC), duration_s=_STREAM_S).recording


async def live(implant: VirtualImplant, pig: Pig) -> None:
    async def record(start_s: float, duration_s: int, requested: bool = False) -> None:
        at = datetime.fromtimestamp(int(start_s), UTC)
        made = await asyncio.to_thread(simulate, pig, at, duration_s=duration_s)
        implant.add(replace(made.recording, requested=requested))

    looked_at_s = time.time()
    for hours_ago in range(PAST_HOURS, 0, -1):
        await record(looked_at_s - 3600 * hours_ago, _DURATION_S)

    requested_at_s = None
    while True:
        await asyncio.sleep(_LOOK_S)
        now_s, schedule = time.time(), implant.schedule
        if schedule.interval_s:
            # Recordings start at whole multiples of the interval, and are stored as they end.
            start_s = (now_s - schedule.duration_s) // schedule.interval_s * schedule.interval_s
            if start_s + schedule.duration_s > looked_at_s:
                await record(start_s, schedule.duration_s)
                requested_at_s = None  # a scheduled recording takes the place of an extra one
        looked_at_s = now_s

        duration_s = schedule.duration_s or _DURATION_S
        if requested_at_s is None and implant.take_request():
            requested_at_s = now_s
        elif requested_at_s is not None and now_s > requested_at_s + duration_s:
            if not schedule.interval_s or now_s % schedule.interval_s >= duration_s:
                await record(requested_at_s, duration_s, requested=True)
            requested_at_s = None
