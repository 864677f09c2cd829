"""Decides which device to visit next, and ends visits that take too long."""

import asyncio
import logging
import math

from bleak.exc import BleakError

from gateway.ble.connection import Connection
from gateway.ble.deadlines import cancel_and_wait, sleep_until_woken, until, within
from gateway.ble.radio import Radio
from gateway.collection import radio_lock
from gateway.collection.enrolled import EnrolledDevice
from gateway.collection.scan import Scan, Sighting
from gateway.collection.trust import Trust
from gateway.collection.turn import Turn
from gateway.context import GatewayContext
from gateway.devices.kinds import DRIVERS
from gateway.errors import describe

logger = logging.getLogger(__name__)

# A single failed visit is normal for a radio link, and is not reported as a problem.
_FAILURES_TO_REPORT = 3

# An adapter that hears, and yet fails to connect this often in a row to several devices, is at fault.
_FAILED_CONNECTS_TO_RESET = 12

# Unheard for this many times `silence_s`, a device is reported, and may have been left connected.
_SILENCES_TO_REPORT = 10

_NOT_HEARD = "not heard lately: out of range, or its battery is empty"
_NOT_WORN = "not heard lately: off the animal, out of range, or its battery is empty"
_NO_CONNECTION = "it is heard, but no connection comes about; its signal is weak, or it advertises too seldom"

_RETRY_LEFT_BEHIND_S = 86_400.0


class Collector:
    def __init__(self, context: GatewayContext, radio: Radio) -> None:
        self.scan = Scan(context, radio, self._on_sighting)
        self._context = context
        self._radio = radio
        self._trust = Trust(context)
        self._now_s = context.clock.steady_s
        self._sightings: dict[str, Sighting] = {}
        self._visits: dict[str, asyncio.Task[None]] = {}
        self._connecting = asyncio.Lock()  # BlueZ makes one connection at a time
        self._failed_connects: list[str] = []
        self._wake = asyncio.Event()
        self._started_at_s = self._left_behind_tried_at_s = self._now_s()

    async def run(self) -> None:
        timeouts = self._context.timeouts
        try:
            while True:
                self._context.health.expect_progress("collector", timeouts.stall_s + timeouts.tick_s)
                for serial, task in list(self._visits.items()):
                    if task.done():
                        self._visits.pop(serial).result()

                await self._keep_schedules()
                self._start_visits()
                await sleep_until_woken(timeouts.tick_s, self._wake)
        finally:
            await cancel_and_wait(*self._visits.values())

    async def report_absent(self) -> None:
        """Report devices that have not been heard for long, and free any that were left connected."""
        timeouts = self._context.timeouts
        long_s = _SILENCES_TO_REPORT * timeouts.silence_s
        while True:
            self._context.health.expect_progress("absent implants", timeouts.silence_s + 2 * timeouts.stall_s)
            await asyncio.sleep(timeouts.silence_s)

            devices = self._context.enrolled.devices()
            absent = [i for i in devices if self._now_s() - (i.heard_at_s or self._started_at_s) > long_s]
            for device in absent:
                driver = DRIVERS.get(device.record.kind)
                device.problem = _NOT_WORN if driver and driver.sleeps else _NOT_HEARD
            self._trust.clear_reports(long_s)
            if absent:
                await self.scan.release()

            if self._now_s() - self._left_behind_tried_at_s > _RETRY_LEFT_BEHIND_S:
                self._left_behind_tried_at_s = self._now_s()
                for device in devices:
                    device.left_behind = {}

    async def _keep_schedules(self) -> None:
        """Not during a visit, whose recording may yet fill the slot that has just ended."""
        context = self._context
        for device in context.enrolled.devices():
            driver = DRIVERS.get(device.record.kind)
            if driver and device.serial not in self._visits and driver.keep_schedule(context, device):
                context.health.expect_progress("collector", context.timeouts.stall_s)
                await context.save_state(device)

    def _on_sighting(self, sighting: Sighting) -> None:
        device = self._context.enrolled.by_short_id.get(sighting.advertised.short_id)
        if device is None or not self._trust.admits(device, sighting) or device.serial in self._visits:
            return

        self._sightings[device.serial] = sighting
        device.heard_at_s = sighting.at_s
        if sighting.advertised.pending is not None:
            device.state.pending = sighting.advertised.pending
        if sighting.rssi_dbm is not None:
            device.state.rssi_dbm = sighting.rssi_dbm
        if device.problem in (_NOT_HEARD, _NOT_WORN):
            device.problem = None
        if self._is_due(device):
            self._wake.set()

    def _is_due(self, device: EnrolledDevice) -> bool:
        now_s, sighting = self._now_s(), self._sightings.get(device.serial)
        if sighting is None or now_s - sighting.at_s > self._context.timeouts.sighting_s:
            return False
        return now_s >= device.retry_at_s and sighting.driver.is_due(
            self._context, device, sighting.advertised
        )

    def _start_visits(self) -> None:
        """A device of which a recording is requested goes first, and then whoever has waited longest."""

        def rank(device: EnrolledDevice) -> tuple[bool, float]:
            return device.open_request(self._context.clock) is None, device.visited_at_s or -math.inf

        waiting = [device for device in self._context.enrolled.devices() if self._is_due(device)]
        if not waiting or radio_lock.is_enrolling(self._context.folder):
            return

        for device in sorted(waiting, key=rank):
            if len(self._visits) >= self._context.settings.links:
                return

            # Each try needs a fresh sighting.
            task = asyncio.create_task(self._visit(device, self._sightings.pop(device.serial)))
            task.add_done_callback(lambda _: self._wake.set())
            self._visits[device.serial] = task

    async def _visit(self, device: EnrolledDevice, sighting: Sighting) -> None:
        context, timeouts = self._context, self._context.timeouts
        part = f"the visit to {device.serial}"

        def on_progress() -> None:
            device.heard_at_s = self._now_s()
            context.health.expect_progress(part, 3 * timeouts.stall_s)
            self.scan.note_activity()

        connection = Connection(self._radio, sighting.device, sighting.driver.services, timeouts.connect_s)
        turn = Turn(timeouts, on_progress)
        context.health.expect_progress(
            part, context.settings.links * (timeouts.connect_s + timeouts.stall_s) + timeouts.stall_s
        )
        self.scan.in_use.add(sighting.device.address)
        try:
            await self._connect(device, connection)
            turn.note_progress()
            await until(turn.deadline_s, sighting.driver.visit(context, device, connection, turn))
        except Exception as error:
            self._note_failure(device, turn, _cause(error, connection, turn))
        else:
            if device.address is None:
                # Its enrolment names no address. The one that has just proved its bond is the one.
                device.state.address = sighting.device.address
                await context.save_state(device)
            self._note_success(device, turn)
        finally:
            await self._close(connection)
            self.scan.in_use.discard(sighting.device.address)
            device.visited_at_s = self._now_s()
            context.health.counts.visits += 1
            context.health.finish(part)

    async def _connect(self, device: EnrolledDevice, connection: Connection) -> None:
        async with self._connecting:
            try:
                await within(
                    self._context.timeouts.connect_s + self._context.timeouts.reply_s, connection.open()
                )
            except Exception:
                self._failed_connects = [*self._failed_connects, device.serial][-_FAILED_CONNECTS_TO_RESET:]
                several = len(set(self._failed_connects)) >= min(2, len(self._context.enrolled.by_short_id))
                if several and len(self._failed_connects) == _FAILED_CONNECTS_TO_RESET:
                    self._failed_connects = []
                    self.scan.ask_for_power_cycle()
                raise
        self._failed_connects = []

    async def _close(self, connection: Connection) -> None:
        try:
            await within(self._context.timeouts.stall_s, connection.close())
        except TimeoutError:
            logger.warning("disconnecting %s timed out", connection.client.address)

    def _note_success(self, device: EnrolledDevice, turn: Turn) -> None:
        device.failures, device.problem = 0, None
        # A device that looks due again and again, and has nothing to give, is spared its battery.
        device.idle_visits = 0 if turn.gained_data else device.idle_visits + 1
        if device.idle_visits > 1:
            device.retry_at_s = self._now_s() + self._context.timeouts.visit_retry.wait_s(
                device.idle_visits - 1
            )

    def _note_failure(self, device: EnrolledDevice, turn: Turn, cause: str) -> None:
        self._context.health.counts.visit_failures += 1
        # A poor link that still gets somewhere is worth another try soon.
        device.failures = 1 if turn.gained_data else device.failures + 1
        device.retry_at_s = self._now_s() + self._context.timeouts.visit_retry.wait_s(device.failures)

        logger.info("%s: the visit ended early: %s", device.serial, cause)
        if device.failures >= _FAILURES_TO_REPORT:
            device.problem = f"{device.failures} visits in a row failed: {cause}"


def _cause(error: Exception, connection: Connection, turn: Turn) -> str:
    if not turn.has_begun:
        return _NO_CONNECTION if isinstance(error, TimeoutError) else describe(error)
    # BlueZ calls a dropped link an "unlikely error", among other things.
    has_dropped = isinstance(error, BleakError) and not connection.client.is_connected
    return "the link dropped" if has_dropped else describe(error)
