"""One visit to one implant: see to its clock and schedule, then have its recordings moved to the spool."""

import asyncio
import logging
import math
from contextlib import suppress

from gateway.clock import CERTAIN_WITHIN_S
from gateway.collection.enrolled import Implant
from gateway.collection.turn import Turn
from gateway.context import Station
from gateway.devices.implant import sync, timeline
from gateway.devices.implant.link import Link
from gateway.devices.implant.profile.service import Info, Status
from gateway.devices.implant.profile.stream import TimeReport
from gateway.devices.implant.timeline import Anchor
from gateway.devices.implant.transfer import Transfer
from gateway.errors import ImplantError

logger = logging.getLogger(__name__)


async def visit(station: Station, implant: Implant, link: Link, turn: Turn) -> None:
    """Raises whatever ended it early. Nothing is lost by that, and the next visit resumes."""
    info = await link.info()
    if info.serial != implant.serial:
        raise ImplantError(f"the implant that advertises as {implant.serial} is {info.serial}")

    _note(station, implant, info, await link.status())
    await link.subscribe()
    turn.note_progress()
    try:
        present, report = await sync.take_fix(link, station.clock)
        if math.isfinite(present.error_s):
            implant.memory.anchors = timeline.with_anchor(implant.memory.anchors, present)
            await _save_memory(station, implant)
        turn.note_progress()

        neglect = await _care(implant, link, present, report)
        turn.note_progress()
        if station.collecting():
            await Transfer(station, implant, link, turn, info, present).run()
    finally:
        await _save_memory(station, implant)

    if neglect:
        raise neglect


def _note(station: Station, implant: Implant, info: Info, status: Status) -> None:
    memory = implant.memory
    if memory.epoch != info.epoch:
        # An erased implant may count its boots and recordings from the start again.
        memory.anchors = []
        implant.left_behind, implant.stumbles = {}, {}
    if memory.boot not in (None, status.boot):
        logger.warning("%s has restarted", implant.serial)
        station.health.counts.implant_restarts += 1
    if memory.missed is not None and status.missed > memory.missed:
        logger.warning("%s missed %d recordings", implant.serial, status.missed - memory.missed)

    memory.epoch, memory.boot = info.epoch, status.boot
    memory.missed, memory.pending = status.missed, status.pending
    memory.battery_percent = status.battery_percent if status.battery_percent <= 100 else None
    now = station.clock.now()
    if now.source != "unknown":
        memory.last_contact_at = timeline.to_datetime(now.unix_s)


async def _care(implant: Implant, link: Link, present: Anchor, report: TimeReport) -> ImplantError | None:
    """An implant that will not be set is still read, so its failure is returned and not raised."""
    neglect = None
    try:
        await sync.restore_schedule(link, implant.memory)
    except ImplantError as error:
        neglect = error

    implant.clock_is_set = False
    if present.error_s < CERTAIN_WITHIN_S:
        try:
            await sync.restore_time(link, present, report)
            implant.clock_is_set = True
        except ImplantError as error:
            neglect = error
    return neglect


async def _save_memory(station: Station, implant: Implant) -> None:
    # A full disk must not keep an implant from getting its schedule back.
    with suppress(OSError):
        await asyncio.to_thread(station.roster.save, implant)
