"""The regular word with the API: the gateway's state goes up, and the time and the schedules come down."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from beatfold.wire import Heartbeat
from gateway.clock import CERTAIN_WITHIN_S
from gateway.context import Station
from gateway.devices.implant.profile.service import short_id
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.errors import describe
from gateway.upload.client import Cloud, UnavailableError


async def keep_in_touch(station: Station, cloud: Cloud, heartbeat: Callable[[], Heartbeat]) -> None:
    pace, interval_s = station.pace, station.settings.heartbeat_s
    unsettled = 0
    while True:
        station.health.promise("heartbeat", 3 * pace.request_s + pace.stall_s)
        asked_s = 0.0
        try:
            await _beat(station, cloud, await asyncio.to_thread(heartbeat))
            async with asyncio.timeout(2 * pace.request_s):
                await _fetch_schedules(station, cloud)
            station.health.clear("heartbeat")
            settled = station.clock.now().certain
        except (UnavailableError, TimeoutError) as error:
            station.health.report("heartbeat", f"the heartbeat fails: {describe(error)}")
            asked_s = error.retry_after_s if isinstance(error, UnavailableError) else 0.0
            settled = False

        # A box that has just booted needs the time soon, so the first tries come sooner.
        unsettled = 0 if settled else unsettled + 1
        wait_s = asked_s + (interval_s if settled else min(interval_s, pace.upload_retry.wait_s(unsettled)))
        station.health.promise("heartbeat", wait_s + pace.stall_s)
        await asyncio.sleep(wait_s)


async def _beat(station: Station, cloud: Cloud, heartbeat: Heartbeat) -> None:
    clock = station.clock
    sent_at_s = clock.steady_s()
    api_unix_s = (await cloud.heartbeat(heartbeat)).time.timestamp()
    round_trip_s = clock.steady_s() - sent_at_s
    clock.learn(api_unix_s, round_trip_s)

    now = clock.now()
    if abs(now.unix_s - api_unix_s) > round_trip_s + now.error_s + CERTAIN_WITHIN_S:
        station.health.report("clocks", "the box's clock and the API's disagree; the box's is used")
    else:
        station.health.clear("clocks")


async def _fetch_schedules(station: Station, cloud: Cloud) -> None:
    implants = station.roster.by_short_id
    if not implants:
        return

    for schedule in await cloud.schedules({implant.serial for implant in implants.values()}):
        implant = implants[short_id(schedule.serial)]
        wanted = ScheduleReport(schedule.revision, schedule.interval_s, schedule.duration_s)
        if implant.memory.wanted_schedule != wanted:
            implant.memory.wanted_schedule = wanted
            with suppress(OSError):
                await asyncio.to_thread(station.roster.save, implant)
