"""The heartbeat: sends the gateway's state, and gets back the time, schedules and requests."""

import asyncio
from collections.abc import Callable

from beatfold.wire import Heartbeat, HeartbeatReply, ImplantSchedule, RecordingWanted
from gateway.clock import CERTAIN_WITHIN_S
from gateway.context import GatewayContext
from gateway.devices.implant.profile.stream import ScheduleReport
from gateway.errors import describe
from gateway.upload.client import ApiClient, UnavailableError

# A heartbeat with a few hundred devices.
_HEARTBEAT_BYTES = 100_000


async def send_heartbeats(
    context: GatewayContext, client: ApiClient, heartbeat: Callable[[], Heartbeat]
) -> None:
    timeouts, interval_s = context.timeouts, context.settings.heartbeat_s
    failures = 0
    while True:
        context.health.expect_progress(
            "heartbeat", client.limit_s(_HEARTBEAT_BYTES) + 2 * timeouts.request_s + timeouts.stall_s
        )
        retry_after_s = 0.0
        try:
            reply = await _send_heartbeat(context, client, await asyncio.to_thread(heartbeat))
            _take_requests(context, reply.requests)
            async with asyncio.timeout(2 * timeouts.request_s):
                await _take_schedules(context, client, reply.schedules)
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


async def _send_heartbeat(context: GatewayContext, client: ApiClient, heartbeat: Heartbeat) -> HeartbeatReply:
    clock = context.clock
    sent_at_s = clock.steady_s()
    reply = await client.heartbeat(heartbeat)
    api_unix_s = reply.time.timestamp()
    round_trip_s = clock.steady_s() - sent_at_s
    clock.learn(api_unix_s, round_trip_s)

    now = clock.now()
    if abs(now.unix_s - api_unix_s) > round_trip_s + now.error_s + CERTAIN_WITHIN_S:
        context.health.report("clocks", "the box's clock and the API's disagree; the box's is used")
    else:
        context.health.clear("clocks")
    return reply


def _take_requests(context: GatewayContext, requests: list[RecordingWanted]) -> None:
    now_s = context.clock.steady_s()
    wanted = {request.serial: (request.id, now_s + request.lapses_in_s) for request in requests}
    for device in context.enrolled.devices():
        device.request = wanted.get(device.serial)


async def _take_schedules(
    context: GatewayContext, client: ApiClient, schedules: list[ImplantSchedule] | None
) -> None:
    devices = {device.serial: device for device in context.enrolled.devices()}
    if schedules is None:
        # The API is of an earlier release, and only lists the schedules of all implants.
        schedules = await client.schedules(set(devices)) if devices else []

    for schedule in schedules:
        wanted = ScheduleReport(schedule.revision, schedule.interval_s, schedule.duration_s)
        if (device := devices.get(schedule.serial)) and device.state.wanted_schedule != wanted:
            device.state.wanted_schedule = wanted
            await context.save_state(device)
