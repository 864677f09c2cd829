"""A visit to a strap: start its streams, keep the frames of one recording, and always stop them again."""

import asyncio
import logging
import re
import secrets
import time
from contextlib import suppress
from typing import ClassVar

from bleak.backends.scanner import AdvertisementData

from beatfold.recording import MAX_COUNTER, ImplantOrigin, Recording
from gateway.ble.connection import Connection
from gateway.collection.enrolled import EnrolledDevice
from gateway.collection.turn import Turn
from gateway.context import GatewayContext
from gateway.devices.driver import VIRTUAL_FIRMWARE, Advertised, DeviceDriver
from gateway.devices.implant.profile.service import short_id
from gateway.devices.implant.timeline import to_datetime
from gateway.devices.strap import schedule
from gateway.devices.strap.frames import Captured, Sensor, assemble, spanned_s
from gateway.devices.strap.session import StrapSession
from gateway.errors import DeviceError

logger = logging.getLogger(__name__)

# A recording that is cut short is kept if it has this share of its length. A shorter one is tried again.
_ENOUGH_SHARE = 0.5
# After this many failed visits the link is poor, and the shortest recording that a schedule allows will do.
_FAILURES_TO_TAKE_LESS = 2
_SHORTEST_S = 5.0


class StrapDriver(DeviceDriver):
    sleeps = True
    # The advertised name, with the serial as its one group.
    name: ClassVar[re.Pattern[str]]
    session: ClassVar[type[StrapSession]]

    def recognize(self, data: AdvertisementData) -> Advertised | None:
        found = self.name.fullmatch(data.local_name or "")
        return Advertised(short_id(found[1]), serial=found[1]) if found else None

    def keep_schedule(self, context: GatewayContext, device: EnrolledDevice) -> bool:
        return schedule.advance(device, context.clock)

    def is_due(self, context: GatewayContext, device: EnrolledDevice, advertised: Advertised) -> bool:
        return device.state.streaming or _wants_recording(context, device)

    async def visit(
        self, context: GatewayContext, device: EnrolledDevice, connection: Connection, turn: Turn
    ) -> None:
        state, session = device.state, self.session(context, connection)
        status = await session.open(device.serial)
        state.firmware, state.battery_percent = status.firmware, status.battery_percent
        context.note_contact(device)
        turn.note_progress()

        try:
            if state.streaming:
                await _stop(session, device)
            if _wants_recording(context, device):
                await _record(context, device, session, turn)
        finally:
            await context.save_state(device)


def _wants_recording(context: GatewayContext, device: EnrolledDevice) -> bool:
    is_wanted = schedule.is_due(device, context.clock) or device.open_request(context.clock) is not None
    return is_wanted and context.recording_straps()


async def _record(context: GatewayContext, device: EnrolledDevice, session: StrapSession, turn: Turn) -> None:
    duration_s, settle_s = schedule.schedule_of(device).duration_s, context.timeouts.settle_s
    request, is_scheduled = device.open_request(context.clock), schedule.is_due(device, context.clock)

    # A stream that is left running empties the battery. On disk, this survives a crash of the gateway.
    device.state.streaming = True
    await context.save_state(device)
    try:
        for sensor in Sensor:
            await session.start(sensor)
            turn.note_progress()
        await _listen(context, session, turn, settle_s + duration_s)
    finally:
        with suppress(Exception):  # `streaming` then stays set, and brings the gateway back
            await _stop(session, device)

        captured = await asyncio.to_thread(
            assemble,
            session.streams,
            stamps_last=session.stamps_last,
            settle_s=settle_s,
            duration_s=duration_s,
        )
        enough_s = _ENOUGH_SHARE * duration_s
        if device.failures >= _FAILURES_TO_TAKE_LESS:
            enough_s = min(enough_s, _SHORTEST_S)
        if captured and captured.duration_s >= enough_s:
            await _store(context, device, captured, requested=not is_scheduled)
            turn.gained_data = True
            device.state.last_request = request or device.state.last_request

    if not turn.gained_data:
        got_s = captured.duration_s if captured else 0
        raise DeviceError(f"the strap sent {got_s:.0f} s of {duration_s}; check its contact with the skin")


async def _listen(context: GatewayContext, session: StrapSession, turn: Turn, wanted_s: float) -> None:
    """Until the streams cover `wanted_s`, or fall silent, or have had all the time that they could need."""
    timeouts = context.timeouts
    last_frame_s = began_s = time.monotonic()
    # A stamp may be that of a frame's last sample, so the span between stamps is never too long.
    while spanned_s(session.streams) < wanted_s:
        has_begun = any(stream.frames for stream in session.streams.values())
        now_s = time.monotonic()
        if now_s - last_frame_s > (timeouts.stream_stall_s if has_begun else timeouts.first_frame_s):
            return
        if now_s - began_s > timeouts.first_frame_s + wanted_s:
            return

        turn.note_progress()
        with suppress(TimeoutError):
            await session.receive(timeouts.tick_s)
            last_frame_s = time.monotonic()


async def _stop(session: StrapSession, device: EnrolledDevice) -> None:
    for sensor in Sensor:
        await session.stop(sensor)
    device.state.streaming = False


async def _store(
    context: GatewayContext, device: EnrolledDevice, captured: Captured, *, requested: bool
) -> None:
    now, ago_s = context.clock.now(), time.monotonic() - captured.started_at_s
    at = to_datetime(now.unix_s - ago_s)
    # The start's second names the recording. A clock that is not known may give the same second again.
    epoch = 0 if now.certain else 1 + secrets.randbelow(MAX_COUNTER)
    recording = Recording(
        captured.channels,
        recorded_at=at,
        time_uncertain=not now.certain,
        origin=ImplantOrigin(device.serial, epoch, int(at.timestamp()) % (MAX_COUNTER + 1)),
        simulated=device.state.firmware == VIRTUAL_FIRMWARE,
        requested=requested,
    )
    await context.store(recording)
    if not requested:
        schedule.note_recording(device, context.clock, ago_s)

    silent = " or ".join(map(str, captured.silent))
    device.warning = f"its last recording has no {silent}: the strap did not send it" if silent else None
    logger.info(
        "%s: recorded %.0f s", device.serial, captured.duration_s, extra={"recording_id": recording.id}
    )
