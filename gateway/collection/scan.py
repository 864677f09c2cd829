"""The scanner: reports the devices that it hears, and recovers an adapter that has gone silent."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from gateway.ble.deadlines import within
from gateway.ble.radio import Radio, describe_scan_failure, is_bonded
from gateway.collection import radio_lock
from gateway.collection.enrolled import IMPLANT_KIND
from gateway.context import GatewayContext
from gateway.devices.driver import Advertised, DeviceDriver
from gateway.devices.kinds import DRIVERS
from gateway.errors import describe

logger = logging.getLogger(__name__)

# BlueZ's stand-in for a device that it remembers and has not heard.
_NO_RSSI = -127

# Once restarting and power-cycling have both failed, they are tried this much less often.
_SLOWDOWN = 5


@dataclass(frozen=True)
class Sighting:
    device: BLEDevice
    driver: DeviceDriver
    advertised: Advertised
    is_bonded: bool
    rssi_dbm: int | None
    at_s: float


def sighting_of(device: BLEDevice, data: AdvertisementData, now_s: float) -> Sighting | None:
    """None for a device that no driver recognizes."""
    for driver in DRIVERS.values():
        if advertised := driver.recognize(data):
            rssi_dbm = data.rssi if _NO_RSSI < data.rssi <= 20 else None
            return Sighting(device, driver, advertised, is_bonded(data), rssi_dbm, now_s)
    return None


class Scan:
    """Keeps scanning. Against silence it restarts the scan, then power-cycles the adapter, then reports."""

    def __init__(
        self, context: GatewayContext, radio: Radio, on_sighting: Callable[[Sighting], None]
    ) -> None:
        self._context = context
        self._radio = radio
        self._on_sighting = on_sighting
        self._scanner: BleakScanner | None = None
        self._quiet_since_s = context.clock.steady_s()
        self._recoveries = 0
        self._power_cycle_wanted = False
        # Addresses with a visit under way.
        self.in_use: set[str] = set()

    def note_activity(self) -> None:
        """The adapter works: something was heard, or a transfer moved."""
        self._quiet_since_s = self._context.clock.steady_s()
        self._recoveries = 0
        self._context.health.clear("adapter")

    def ask_for_power_cycle(self) -> None:
        self._power_cycle_wanted = True

    async def run(self) -> None:
        context, timeouts = self._context, self._context.timeouts
        started = False
        try:
            while True:
                context.health.expect_progress("scan", 5 * timeouts.stall_s + timeouts.tick_s)
                if not context.enrolled.by_short_id:
                    # A box that only watches a folder needs no adapter.
                    self.note_activity()
                elif not started:
                    started = True
                    await self._restart(power_cycle=False)
                elif self._power_cycle_wanted:
                    await self._restart(power_cycle=True)
                elif self._is_silent():
                    await self._recover()
                await asyncio.sleep(timeouts.tick_s)
        finally:
            await self._stop()

    def _is_silent(self) -> bool:
        patience_s = self._context.timeouts.silence_s * (_SLOWDOWN if self._recoveries > 2 else 1)
        if self._scanner is None:
            patience_s /= _SLOWDOWN
        return self._context.clock.steady_s() - self._quiet_since_s > patience_s

    async def _recover(self) -> None:
        if self._scanner is not None and all(
            driver.sleeps for driver in DRIVERS.values() if self._enrolled_addresses(driver)
        ):
            # Straps sleep, so silence is no fault. A new scan is harmless, and mends a restart of BlueZ.
            await self._restart(power_cycle=False)
            if self._scanner is not None:
                self.note_activity()
            return

        self._recoveries += 1
        if self._recoveries > 2 and self._scanner is not None:
            self._context.health.report(
                "adapter", "the Bluetooth adapter hears no implant, even after it was switched off and on"
            )
        await self._restart(power_cycle=self._recoveries % 2 == 0)

    async def _restart(self, *, power_cycle: bool) -> None:
        timeouts = self._context.timeouts
        await self._stop()
        try:
            if power_cycle:
                await self._power_cycle()
            await self.release()
            self._scanner = self._radio.scanner(self._on_advertisement)
            await within(timeouts.stall_s, self._scanner.start())
        except Exception as error:
            self._scanner = None
            self._context.health.report("adapter", describe_scan_failure(error))
        self._quiet_since_s = self._context.clock.steady_s()

    async def release(self) -> None:
        """Disconnect devices that are connected with no visit and no enrolment under way."""
        with radio_lock.unless_enrolling(self._context.folder) as is_free:
            try:
                if is_free:
                    await within(self._context.timeouts.stall_s, self._release_all())
            except Exception as error:
                logger.debug("releasing devices failed: %s", describe(error))

    async def _release_all(self) -> None:
        for driver in DRIVERS.values():
            is_stale = partial(self._is_stale, driver)
            await self._radio.release(driver.services[:1], self._context.timeouts.connect_s, is_stale)

    def _is_stale(self, driver: DeviceDriver, address: str) -> bool:
        """Other programs on the box may use straps of their own, and none of them uses an implant."""
        is_ours = driver.kind == IMPLANT_KIND or address in self._enrolled_addresses(driver)
        return is_ours and address not in self.in_use

    def _enrolled_addresses(self, driver: DeviceDriver) -> list[str | None]:
        return [
            device.address for device in self._context.enrolled.devices() if device.record.kind == driver.kind
        ]

    async def _power_cycle(self) -> None:
        with radio_lock.unless_enrolling(self._context.folder) as is_free:
            self._power_cycle_wanted = False
            if is_free:
                logger.warning("switching the Bluetooth adapter off and on")
                self._context.health.counts.adapter_resets += 1
                await within(self._context.timeouts.stall_s, self._radio.power_cycle())

    async def _stop(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner is not None:
            with suppress(Exception):
                await within(self._context.timeouts.stall_s, scanner.stop())

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        # Other devices do not count: an implant that was left connected is as silent as a dead adapter.
        if sighting := sighting_of(device, data, self._context.clock.steady_s()):
            if (
                not sighting.driver.sleeps
                or sighting.advertised.short_id in self._context.enrolled.by_short_id
            ):
                self.note_activity()
            self._on_sighting(sighting)
