"""Finding implants and pairing with them. The daemon reads only the implants that were enrolled here."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from gateway.ble.connection import Connection
from gateway.ble.deadlines import sleep_until_woken, within
from gateway.ble.radio import Radio
from gateway.collection.enrolled import EnrolledDevices
from gateway.collection.scan import Sighting, sighting_of
from gateway.devices.driver import Identity
from gateway.devices.implant.profile.service import short_id
from gateway.errors import DeviceError, GatewayError, describe
from gateway.timeouts import Timeouts

# Connections fail now and then, and BlueZ refuses one while the daemon is making another.
_TRIES = 3


class _NotHeardError(Exception):
    pass


class Enrolment:
    """Use `Enrolment.open`, which scans for as long as it is held."""

    def __init__(self, radio: Radio, enrolled: EnrolledDevices, timeouts: Timeouts) -> None:
        self._radio = radio
        self._enrolled = enrolled
        self._timeouts = timeouts
        self._sightings: dict[int, Sighting] = {}
        self._heard = asyncio.Event()

    @classmethod
    @asynccontextmanager
    async def open(
        cls, radio: Radio, enrolled: EnrolledDevices, timeouts: Timeouts
    ) -> AsyncIterator["Enrolment"]:
        enrolment = cls(radio, enrolled, timeouts)
        try:
            scanner = radio.scanner(enrolment._on_advertisement)
            await within(timeouts.stall_s, scanner.start())
        except Exception as error:
            raise GatewayError(f"Bluetooth cannot scan: {describe(error)}") from error

        try:
            yield enrolment
        finally:
            with suppress(Exception):
                await within(timeouts.stall_s, scanner.stop())

    async def survey(self, listen_s: float) -> list[tuple[str, int | None]]:
        """The serial and signal strength of each implant in range that is not enrolled."""
        await asyncio.sleep(listen_s)
        await asyncio.to_thread(self._enrolled.refresh)

        found = []
        for heard_id in self._sightings.keys() - self._enrolled.by_short_id.keys():
            rssi_dbm = self._sightings[heard_id].rssi_dbm
            try:
                found.append(((await self._identify(heard_id, self._timeouts.sighting_s)).serial, rssi_dbm))
            except Exception as error:
                found.append((f"(the serial cannot be read: {describe(error)})", rssi_dbm))
        return sorted(found, key=lambda implant: implant[0])

    async def enroll(self, serial: str, listen_s: float, *, new_bond: bool = False) -> Identity:
        """Pair with the implant, check that the bond works, and only then record the enrolment.

        A bond is dropped only when asked: firmware may refuse a second pairing, and is then out of reach.
        """
        try:
            if new_bond:
                connection = self._connection(await self._wait_for(short_id(serial), listen_s))
                await within(self._timeouts.stall_s, connection.client.unpair())
            async with self._radio.pairing_allowed():
                identity = await self._identify(short_id(serial), listen_s, pair_with=serial)
        except _NotHeardError as error:
            advice = "`beatfold gateway enroll` without a serial lists the implants in range"
            raise GatewayError(f"{serial} was {error}; {advice}") from error
        except Exception as error:
            advice = "if the implant has lost its bond with this box, add --new-bond"
            raise GatewayError(f"pairing with {serial} failed: {describe(error)}; {advice}") from error

        await asyncio.to_thread(self._enrolled.enroll, serial)
        return identity

    async def _identify(self, wanted_id: int, listen_s: float, pair_with: str | None = None) -> Identity:
        async def attempt(sighting: Sighting) -> Identity:
            return await within(2 * self._timeouts.stall_s, self._identify_once(sighting, pair_with))

        for _ in range(_TRIES - 1):
            sighting = await self._wait_for(wanted_id, listen_s)
            with suppress(Exception):
                return await attempt(sighting)
        return await attempt(await self._wait_for(wanted_id, listen_s))

    async def _identify_once(self, sighting: Sighting, pair_with: str | None) -> Identity:
        connection = self._connection(sighting)
        try:
            await connection.open()
            identity = await sighting.driver.identify(connection)
            if pair_with is not None:
                if identity.serial != pair_with:
                    raise DeviceError(f"the implant that answered is {identity.serial}")
                await sighting.driver.pair(connection)
            return identity
        finally:
            await connection.close()

    async def _wait_for(self, wanted_id: int, listen_s: float) -> Sighting:
        """A fresh sighting, which serves one try."""
        deadline_s = time.monotonic() + listen_s
        while True:
            sighting = self._sightings.pop(wanted_id, None)
            if sighting and time.monotonic() - sighting.at_s < self._timeouts.sighting_s:
                return sighting
            if time.monotonic() > deadline_s:
                raise _NotHeardError(f"not heard in {listen_s:g} s")
            await sleep_until_woken(self._timeouts.tick_s, self._heard)

    def _connection(self, sighting: Sighting) -> Connection:
        return Connection(self._radio, sighting.device, sighting.driver.services, self._timeouts.connect_s)

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        if sighting := sighting_of(device, data, time.monotonic()):
            self._sightings[sighting.advertised.short_id] = sighting
            self._heard.set()
