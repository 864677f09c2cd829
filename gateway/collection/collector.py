"""Decides which implant to visit next, and sees that no visit outstays its turn."""

import asyncio
import logging
import math

from bleak.exc import BleakError

from gateway.ble.deadlines import end, nap, until, within
from gateway.ble.radio import Radio
from gateway.ble.scan import Scan, Sighting
from gateway.collection.enrolled import Implant
from gateway.collection.turn import Turn
from gateway.context import Station
from gateway.devices.implant.link import Link
from gateway.devices.implant.profile.service import low_byte
from gateway.devices.implant.visit import visit
from gateway.errors import describe

logger = logging.getLogger(__name__)

# A single failed visit is ordinary radio life, and is not reported as a problem.
_FAILURES_TO_REPORT = 3

# An adapter that hears, and yet fails to connect this often in a row to several implants, is at fault.
_FAILED_CONNECTS_TO_RESET = 12

# Unheard for this many spells of silence, an implant is reported, and may have been left connected.
_SILENCES_TO_REPORT = 10

_NOT_HEARD = "not heard lately: out of range, or its battery is empty"

_RETRY_LEFT_BEHIND_S = 86_400.0


class Collector:
    def __init__(self, station: Station, radio: Radio) -> None:
        self.scan = Scan(station, radio, self._on_sighting)
        self._station = station
        self._radio = radio
        self._now_s = station.clock.steady_s
        self._sightings: dict[str, Sighting] = {}
        self._visits: dict[str, asyncio.Task[None]] = {}
        self._connecting = asyncio.Lock()  # BlueZ makes one connection at a time
        self._failed_connects: list[str] = []
        self._wake = asyncio.Event()
        self._started_at_s = self._left_behind_tried_at_s = self._now_s()

    async def run(self) -> None:
        pace = self._station.pace
        try:
            while True:
                self._station.health.promise("collector", pace.stall_s + pace.tick_s)
                for serial, task in list(self._visits.items()):
                    if task.done():
                        self._visits.pop(serial).result()

                self._start_visits()
                await nap(pace.tick_s, self._wake)
        finally:
            await end(*self._visits.values())

    async def look_after_the_absent(self) -> None:
        """Report implants that have not been heard for long, and free any that were left connected."""
        pace = self._station.pace
        long_s = _SILENCES_TO_REPORT * pace.silence_s
        while True:
            self._station.health.promise("absent implants", pace.silence_s + 2 * pace.stall_s)
            await asyncio.sleep(pace.silence_s)

            implants = self._station.roster.implants()
            absent = [i for i in implants if self._now_s() - (i.heard_at_s or self._started_at_s) > long_s]
            for implant in absent:
                implant.problem = _NOT_HEARD
            if absent:
                await self.scan.release()

            if self._now_s() - self._left_behind_tried_at_s > _RETRY_LEFT_BEHIND_S:
                self._left_behind_tried_at_s = self._now_s()
                for implant in implants:
                    implant.left_behind = {}

    def _on_sighting(self, sighting: Sighting) -> None:
        implant = self._station.roster.by_short_id.get(sighting.advertisement.short_id)
        if implant is None or implant.serial in self._visits:
            return

        self._sightings[implant.serial] = sighting
        implant.heard_at_s = sighting.at_s
        implant.memory.pending = sighting.advertisement.pending
        if sighting.rssi_dbm is not None:
            implant.memory.rssi_dbm = sighting.rssi_dbm
        if implant.problem == _NOT_HEARD:
            implant.problem = None
        if self._is_due(implant):
            self._wake.set()

    def _is_due(self, implant: Implant) -> bool:
        station, memory, now_s = self._station, implant.memory, self._now_s()
        sighting = self._sightings.get(implant.serial)
        if sighting is None or now_s - sighting.at_s > station.pace.sighting_s or now_s < implant.retry_at_s:
            return False

        return (
            implant.visited_at_s is None
            or implant.failures > 0
            or now_s - implant.visited_at_s > station.pace.check_up_s
            or memory.boot is None
            or sighting.advertisement.boot_low_byte != low_byte(memory.boot)
            or memory.wanted_schedule not in (None, memory.found_schedule)
            or (not implant.clock_is_set and station.clock.now().certain)
            or (sighting.advertisement.pending > len(implant.left_behind) and station.collecting())
        )

    def _start_visits(self) -> None:
        """Whoever has waited longest goes first."""
        waiting = [implant for implant in self._station.roster.implants() if self._is_due(implant)]
        for implant in sorted(waiting, key=lambda implant: implant.visited_at_s or -math.inf):
            if len(self._visits) >= self._station.settings.links:
                return

            # Each try needs a fresh sighting.
            task = asyncio.create_task(self._visit(implant, self._sightings.pop(implant.serial)))
            task.add_done_callback(lambda _: self._wake.set())
            self._visits[implant.serial] = task

    async def _visit(self, implant: Implant, sighting: Sighting) -> None:
        station, pace = self._station, self._station.pace
        part = f"the visit to {implant.serial}"

        def on_progress() -> None:
            implant.heard_at_s = self._now_s()
            station.health.promise(part, 3 * pace.stall_s)
            self.scan.note_life()

        link = Link(self._radio, sighting.device, pace, station.health.counts)
        turn = Turn(pace, on_progress)
        station.health.promise(part, station.settings.links * (pace.connect_s + pace.stall_s) + pace.stall_s)
        self.scan.in_use.add(sighting.device.address)
        try:
            await self._connect(implant, link)
            turn.note_progress()
            await until(turn.deadline_s, visit(station, implant, link, turn))
        except Exception as error:
            # BlueZ calls a dropped link an "unlikely error", among other things.
            dropped = turn.has_begun and isinstance(error, BleakError) and not link.client.is_connected
            self._note_failure(implant, turn, "the link dropped" if dropped else describe(error))
        else:
            self._note_success(implant, turn)
        finally:
            await self._close(link)
            self.scan.in_use.discard(sighting.device.address)
            implant.visited_at_s = self._now_s()
            station.health.counts.visits += 1
            station.health.finish(part)

    async def _connect(self, implant: Implant, link: Link) -> None:
        async with self._connecting:
            try:
                await within(self._station.pace.connect_s + self._station.pace.reply_s, link.connect())
            except Exception:
                self._failed_connects = [*self._failed_connects, implant.serial][-_FAILED_CONNECTS_TO_RESET:]
                several = len(set(self._failed_connects)) >= min(2, len(self._station.roster.by_short_id))
                if several and len(self._failed_connects) == _FAILED_CONNECTS_TO_RESET:
                    self._failed_connects = []
                    self.scan.ask_for_power_cycle()
                raise
        self._failed_connects = []

    async def _close(self, link: Link) -> None:
        try:
            await within(self._station.pace.stall_s, link.close())
        except TimeoutError:
            logger.warning("disconnecting %s timed out", link.client.address)

    def _note_success(self, implant: Implant, turn: Turn) -> None:
        implant.failures, implant.problem = 0, None
        # An implant that looks due again and again, and has nothing to give, is spared its battery.
        implant.idle_visits = 0 if turn.fruitful else implant.idle_visits + 1
        if implant.idle_visits > 1:
            implant.retry_at_s = self._now_s() + self._station.pace.visit_retry.wait_s(
                implant.idle_visits - 1
            )

    def _note_failure(self, implant: Implant, turn: Turn, cause: str) -> None:
        self._station.health.counts.visit_failures += 1
        # A poor link that still gets somewhere is worth another try soon.
        implant.failures = 1 if turn.fruitful else implant.failures + 1
        implant.retry_at_s = self._now_s() + self._station.pace.visit_retry.wait_s(implant.failures)

        logger.info("%s: the visit ended early: %s", implant.serial, cause)
        if implant.failures >= _FAILURES_TO_REPORT:
            implant.problem = f"{implant.failures} visits in a row failed: {cause}"
