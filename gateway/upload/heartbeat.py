"""The heartbeat: sends the gateway's state to the API, and fetches the time and the schedules."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from beatfold.wire import Heartbeat
from gateway.clock import CERTAIN_WITHIN_S
from gateway.context import Context
from gateway.devices.implant.profile.service import short_id
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.errors import describe
from gateway.upload.client import ApiClient, UnavailableError


async def send_heartbeats(context: Context, client: ApiClient, heartbeat: Callable[[], Heartbeat]) -> None:
    timeouts, interval_s = context.timeouts, context.settings.heartbeat_s
    failures = 0
    while True:
        context.health.expect_progress("heartbeat", 3 * timeouts.request_s + timeouts.stall_s)
        retry_after_s = 0.0
        try:
            await _send_heartbeat(context, client, await asyncio.to_thread(heartbeat))
            async with asyncio.timeout(2 * timeouts.request_s):
                await _fetch_schedules(context, client)
            context.health.clear("heartbeat")
            succeeded = context.clock.now().certain
        except (UnavailableError, TimeoutError) as error:
            context.health.report("heartbeat", f"the heartbeat fails: {describe(error)}")
            retry_after_s = error.retry_after_s if isinstance(error, UnavailableError) else 0.0
            succeeded = False

        # A box that has just booted needs the time soon, so the first tries come sooner.
        failures = 0 if succeeded else failures + 1
        wait_s = retry_after_s + (
            interval_s if succeeded else min(interval_s, timeouts.upload_retry.wait_s(failures))
        )
        context.health.expect_progress("heartbeat", wait_s + timeouts.stall_s)
        await asyncio.sleep(wait_s)


async def _send_heartbeat(context: Context, client: ApiClient, heartbeat: Heartbeat) -> None:
    clock = context.clock
    sent_at_s = clock.steady_s()
    api_unix_s = (await client.heartbeat(heartbeat)).time.timestamp()
    round_trip_s = clock.steady_s() - sent_at_s
    clock.learn(api_unix_s, round_trip_s)

    now = clock.now()
    if abs(now.unix_s - api_unix_s) > round_trip_s + now.error_s + CERTAIN_WITHIN_S:
        context.health.report("clocks", "the box's clock and the API's disagree; the box's is used")
    else:
        context.health.clear("clocks")


async def _fetch_schedules(context: Context, client: ApiClient) -> None:
    implants = context.enrolled.by_short_id
    if not implants:
        return

    for schedule in await client.schedules({implant.serial for implant in implants.values()}):
        implant = implants[short_id(schedule.serial)]
        wanted = ScheduleReport(schedule.revision, schedule.interval_s, schedule.duration_s)
        if implant.state.wanted_schedule != wanted:
            implant.state.wanted_schedule = wanted
            with suppress(OSError):
                await asyncio.to_thread(context.enrolled.save, implant)
