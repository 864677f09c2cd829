"""The one scanner: who was heard lately, and what to do when no one is."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from gateway.ble.deadlines import within
from gateway.ble.radio import Radio
from gateway.context import Station
from gateway.devices.implant.profile.fields import ProfileError
from gateway.devices.implant.profile.service import SERVICE_UUID, Advertisement
from gateway.errors import describe

logger = logging.getLogger(__name__)

# BlueZ's stand-in for a device that it remembers and has not heard.
_NO_RSSI = -127

# Once restarting and power-cycling have both failed, they are tried this much less often.
_PATIENCE = 5


@dataclass(frozen=True)
class Sighting:
    device: BLEDevice
    advertisement: Advertisement
    rssi_dbm: int | None
    at_s: float


def sighting_of(device: BLEDevice, data: AdvertisementData, now_s: float) -> Sighting | None:
    """None for anything but an implant."""
    try:
        advertisement = Advertisement.decode(data.service_data[SERVICE_UUID])
    except (KeyError, ProfileError):
        return None
    return Sighting(device, advertisement, data.rssi if _NO_RSSI < data.rssi <= 20 else None, now_s)


class Scan:
    """Keeps scanning. Against silence it restarts the scan, then power-cycles the adapter, then reports."""

    def __init__(self, station: Station, radio: Radio, on_sighting: Callable[[Sighting], None]) -> None:
        self._station = station
        self._radio = radio
        self._on_sighting = on_sighting
        self._scanner: BleakScanner | None = None
        self._quiet_since_s = station.clock.steady_s()
        self._remedies = 0
        self._power_cycle_wanted = False
        # Addresses with a visit under way.
        self.in_use: set[str] = set()

    def note_life(self) -> None:
        """The adapter works: something was heard, or a transfer moved."""
        self._quiet_since_s = self._station.clock.steady_s()
        self._remedies = 0
        self._station.health.clear("adapter")

    def ask_for_power_cycle(self) -> None:
        self._power_cycle_wanted = True

    async def run(self) -> None:
        station, pace = self._station, self._station.pace
        started = False
        try:
            while True:
                station.health.promise("scan", 5 * pace.stall_s + pace.tick_s)
                if not station.roster.by_short_id:
                    # A box that only watches a folder needs no adapter.
                    self.note_life()
                elif not started:
                    started = True
                    await self._restart(power_cycle=False)
                elif self._power_cycle_wanted:
                    await self._restart(power_cycle=True)
                elif self._is_silent():
                    await self._remedy()
                await asyncio.sleep(pace.tick_s)
        finally:
            await self._stop()

    def _is_silent(self) -> bool:
        patience_s = self._station.pace.silence_s * (_PATIENCE if self._remedies > 2 else 1)
        if self._scanner is None:
            patience_s /= _PATIENCE
        return self._station.clock.steady_s() - self._quiet_since_s > patience_s

    async def _remedy(self) -> None:
        self._remedies += 1
        if self._remedies > 2 and self._scanner is not None:
            self._station.health.report(
                "adapter", "the Bluetooth adapter hears no implant, even after it was switched off and on"
            )
        await self._restart(power_cycle=self._remedies % 2 == 0)

    async def _restart(self, *, power_cycle: bool) -> None:
        pace = self._station.pace
        await self._stop()
        try:
            if power_cycle:
                logger.warning("switching the Bluetooth adapter off and on")
                self._power_cycle_wanted = False
                self._station.health.counts.adapter_resets += 1
                await within(pace.stall_s, self._radio.power_cycle())

            await self.release()
            self._scanner = self._radio.scanner(self._on_advertisement)
            await within(pace.stall_s, self._scanner.start())
        except Exception as error:
            self._scanner = None
            self._station.health.report("adapter", f"Bluetooth cannot scan: {describe(error)}")
        self._quiet_since_s = self._station.clock.steady_s()

    async def release(self) -> None:
        """Free implants that are connected with no visit under way."""
        pace = self._station.pace
        try:
            await within(pace.stall_s, self._radio.release(pace.connect_s, sparing=self.in_use))
        except Exception as error:
            logger.debug("releasing implants failed: %s", describe(error))

    async def _stop(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner is not None:
            with suppress(Exception):
                await within(self._station.pace.stall_s, scanner.stop())

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        # A neighbour's phone is no sign of life: an implant that is left connected is just as silent.
        if sighting := sighting_of(device, data, self._station.clock.steady_s()):
            self.note_life()
            self._on_sighting(sighting)
