"""Finding implants and pairing with them. The daemon reads only the implants that were enrolled here."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from gateway.ble.deadlines import nap, within
from gateway.ble.radio import Radio
from gateway.ble.scan import Sighting, sighting_of
from gateway.collection.enrolled import Roster
from gateway.devices.implant.link import Link
from gateway.devices.implant.profile.service import Info, short_id
from gateway.errors import GatewayError, ImplantError, describe
from gateway.health.state import Counts
from gateway.timeouts import Pace

# Connections fail now and then, and BlueZ refuses one while the daemon is making another.
_TRIES = 3


class _NotHeardError(Exception):
    pass


class Enrolment:
    """Use `Enrolment.open`, which scans for as long as it is held."""

    def __init__(self, radio: Radio, roster: Roster, pace: Pace) -> None:
        self._radio = radio
        self._roster = roster
        self._pace = pace
        self._sightings: dict[int, Sighting] = {}
        self._heard = asyncio.Event()

    @classmethod
    @asynccontextmanager
    async def open(cls, radio: Radio, roster: Roster, pace: Pace) -> AsyncIterator["Enrolment"]:
        enrolment = cls(radio, roster, pace)
        try:
            scanner = radio.scanner(enrolment._on_advertisement)
            await within(pace.stall_s, scanner.start())
        except Exception as error:
            raise GatewayError(f"Bluetooth cannot scan: {describe(error)}") from error

        try:
            yield enrolment
        finally:
            with suppress(Exception):
                await within(pace.stall_s, scanner.stop())

    async def survey(self, listen_s: float) -> list[tuple[str, int | None]]:
        """The serial and signal strength of each implant in range that is not enrolled."""
        await asyncio.sleep(listen_s)
        await asyncio.to_thread(self._roster.refresh)

        found = []
        for heard_id in self._sightings.keys() - self._roster.by_short_id.keys():
            rssi_dbm = self._sightings[heard_id].rssi_dbm
            try:
                found.append(((await self._meet(heard_id, self._pace.sighting_s)).serial, rssi_dbm))
            except Exception as error:
                found.append((f"(the serial cannot be read: {describe(error)})", rssi_dbm))
        return sorted(found, key=lambda implant: implant[0])

    async def enroll(self, serial: str, listen_s: float, *, new_bond: bool = False) -> Info:
        """Pair with the implant, check that the bond works, and only then put it on the roster.

        A bond is dropped only when asked: firmware may refuse a second pairing, and is then out of reach.
        """
        try:
            if new_bond:
                link = self._link(await self._wait_for(short_id(serial), listen_s))
                await within(self._pace.stall_s, link.client.unpair())
            async with self._radio.pairing_allowed():
                info = await self._meet(short_id(serial), listen_s, pair_with=serial)
        except _NotHeardError as error:
            advice = "`beatfold gateway enroll` without a serial lists the implants in range"
            raise GatewayError(f"{serial} was {error}; {advice}") from error
        except Exception as error:
            advice = "if the implant has lost its bond with this box, add --new-bond"
            raise GatewayError(f"pairing with {serial} failed: {describe(error)}; {advice}") from error

        await asyncio.to_thread(self._roster.enroll, serial)
        return info

    async def _meet(self, wanted_id: int, listen_s: float, pair_with: str | None = None) -> Info:
        async def attempt(sighting: Sighting) -> Info:
            return await within(2 * self._pace.stall_s, self._call_on(sighting, pair_with))

        for _ in range(_TRIES - 1):
            sighting = await self._wait_for(wanted_id, listen_s)
            with suppress(Exception):
                return await attempt(sighting)
        return await attempt(await self._wait_for(wanted_id, listen_s))

    async def _call_on(self, sighting: Sighting, pair_with: str | None) -> Info:
        link = self._link(sighting)
        try:
            await link.connect()
            info = await link.info()
            if pair_with is not None:
                if info.serial != pair_with:
                    raise ImplantError(f"the implant that answered is {info.serial}")
                await link.client.pair()
                await link.status()  # readable only over an encrypted link
            return info
        finally:
            await link.close()

    async def _wait_for(self, wanted_id: int, listen_s: float) -> Sighting:
        """A fresh sighting, which serves one try."""
        deadline_s = time.monotonic() + listen_s
        while True:
            sighting = self._sightings.pop(wanted_id, None)
            if sighting and time.monotonic() - sighting.at_s < self._pace.sighting_s:
                return sighting
            if time.monotonic() > deadline_s:
                raise _NotHeardError(f"not heard in {listen_s:g} s")
            await nap(self._pace.tick_s, self._heard)

    def _link(self, sighting: Sighting) -> Link:
        return Link(self._radio, sighting.device, self._pace, Counts())

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        if sighting := sighting_of(device, data, time.monotonic()):
            self._sightings[sighting.advertisement.short_id] = sighting
            self._heard.set()
