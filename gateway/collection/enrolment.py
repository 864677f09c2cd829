"""Finding devices and pairing with them. The daemon reads only the devices that were enrolled here."""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from gateway.ble.connection import Connection
from gateway.ble.deadlines import sleep_until_woken, within
from gateway.ble.radio import Radio, describe_scan_failure
from gateway.collection import radio_lock
from gateway.collection.enrolled import EnrolledDevices
from gateway.collection.scan import Sighting, sighting_of
from gateway.devices.driver import Identity
from gateway.devices.implant.profile.service import short_id
from gateway.devices.kinds import serial_in
from gateway.errors import DeviceError, GatewayError, describe
from gateway.spool.folder import DataFolder
from gateway.timeouts import Timeouts

# Connections fail now and then, and BlueZ refuses one while the daemon is making another.
_TRIES = 3

# How Bumble, BlueZ and ATT say that the two sides have no key in common.
_NO_COMMON_KEY = re.compile(r"key.missing|insufficient.(authentication|encryption)|not.paired", re.IGNORECASE)
_PAIRING_REFUSED = re.compile(r"pairing.not.supported|authentication.?(failed|rejected)", re.IGNORECASE)


class _NotHeardError(Exception):
    pass


@dataclass(frozen=True)
class Found:
    serial: str
    kind: str
    rssi_dbm: int | None


class Enrolment:
    """Use `Enrolment.open`, which scans for as long as it is held."""

    def __init__(self, radio: Radio, folder: DataFolder, timeouts: Timeouts) -> None:
        self._radio = radio
        self._folder = folder
        self._enrolled = EnrolledDevices(folder)
        self._timeouts = timeouts
        # The last sighting of each address, and the sighting that each address's last try has used.
        self._sightings: dict[str, Sighting] = {}
        self._used: dict[str, Sighting] = {}
        self._heard = asyncio.Event()

    @classmethod
    @asynccontextmanager
    async def open(cls, radio: Radio, folder: DataFolder, timeouts: Timeouts) -> AsyncIterator["Enrolment"]:
        enrolment = cls(radio, folder, timeouts)
        try:
            scanner = radio.scanner(enrolment._on_advertisement)
            await within(timeouts.stall_s, scanner.start())
        except Exception as error:
            raise GatewayError(describe_scan_failure(error)) from error

        try:
            yield enrolment
        finally:
            with suppress(Exception):
                await within(timeouts.stall_s, scanner.stop())

    async def survey(self, listen_s: float) -> list[Found]:
        """The devices in range that are not enrolled."""
        await asyncio.sleep(listen_s)
        await asyncio.to_thread(self._enrolled.refresh)

        found = []
        for address, sighting in list(self._sightings.items()):
            heard = sighting.advertised
            if heard.short_id in self._enrolled.by_short_id:
                continue
            try:
                listen_s = self._timeouts.sighting_s
                serial = heard.serial or (await self._identify(heard.short_id, address, listen_s))[0].serial
            except Exception as error:
                serial = f"(the serial cannot be read: {describe(error)})"
            found.append(Found(serial, sighting.driver.kind, sighting.rssi_dbm))
        return sorted(found, key=lambda device: device.serial)

    async def enroll(self, name: str, listen_s: float, *, new_bond: bool = False) -> Identity:
        """Pair with the device, check that it can be read, and only then record the enrolment.

        A bond is dropped only when asked: an implant refuses a second pairing, and is then out of reach.
        """
        serial = serial_in(name)
        wanted_id = short_id(serial)
        await asyncio.to_thread(self._enrolled.refresh)
        known = self._enrolled.by_short_id.get(wanted_id)
        address = known.address if known else None
        try:
            if new_bond:
                await self._drop_bond(await self._wait_for(wanted_id, address, listen_s))
            identity, sighting = await self._identify(wanted_id, address, listen_s, pair_with=serial)
        except _NotHeardError as error:
            advice = "`beatfold gateway enroll` without a serial lists the devices in range"
            if address and self._heard_as(wanted_id, None):
                advice = f"its serial is heard from another address than {address}; to accept that, forget it"
            raise GatewayError(f"{serial} was {error}; {advice}") from error
        except Exception as error:
            is_bonded = any(sighting.is_bonded for sighting in self._heard_as(wanted_id, address))
            raise GatewayError(f"enrolling {serial} failed: {_explain(error, is_bonded)}") from error

        await asyncio.to_thread(self._enrolled.enroll, serial, sighting.driver.kind, sighting.device.address)
        return identity

    async def _drop_bond(self, sighting: Sighting) -> None:
        if sighting.is_bonded:
            await within(self._timeouts.stall_s, self._connection(sighting).client.unpair())
            self._sightings.pop(sighting.device.address, None)

    async def _identify(
        self, wanted_id: int, address: str | None, listen_s: float, pair_with: str | None = None
    ) -> tuple[Identity, Sighting]:
        async def attempt(sighting: Sighting) -> tuple[Identity, Sighting]:
            limit_s = self._timeouts.connect_s + self._timeouts.stall_s
            async with radio_lock.enrolling(self._folder, self._timeouts):
                return await within(limit_s, self._identify_once(sighting, pair_with)), sighting

        for _ in range(_TRIES - 1):
            sighting = await self._wait_for(wanted_id, address, listen_s)
            with suppress(Exception):
                return await attempt(sighting)
        return await attempt(await self._wait_for(wanted_id, address, listen_s))

    async def _identify_once(self, sighting: Sighting, pair_with: str | None) -> Identity:
        connection, driver = self._connection(sighting), sighting.driver
        async with AsyncExitStack() as stack:
            # The agent comes first, since a device may ask to pair as soon as it is connected.
            if pair_with is not None and driver.bonds:
                await stack.enter_async_context(self._radio.pairing_allowed(sighting.device))
            stack.push_async_callback(connection.close)
            await connection.open()

            identity = await driver.identify(connection, sighting.advertised)
            if pair_with is not None:
                if identity.serial != pair_with:
                    raise DeviceError(f"the device that answered is {identity.serial}")
                if driver.bonds:
                    await connection.client.pair()
                await driver.check_access(connection)
            return identity

    async def _wait_for(self, wanted_id: int, address: str | None, listen_s: float) -> Sighting:
        """A fresh sighting, which serves one try."""
        deadline_s = time.monotonic() + listen_s
        while True:
            heard = self._heard_as(wanted_id, address)
            heard = [sighting for sighting in heard if sighting.is_bonded] or heard
            if len(heard) > 1:
                addresses = " and ".join(sorted(sighting.device.address for sighting in heard))
                raise DeviceError(f"the devices at {addresses} have the same serial; take one out of range")
            if heard and heard[0] is not self._used.get(heard[0].device.address):
                self._used[heard[0].device.address] = heard[0]
                return heard[0]
            if time.monotonic() > deadline_s:
                raise _NotHeardError(f"not heard in {listen_s:g} s")
            await sleep_until_woken(self._timeouts.tick_s, self._heard)

    def _heard_as(self, wanted_id: int, address: str | None) -> list[Sighting]:
        return [
            sighting
            for sighting in self._sightings.values()
            if sighting.advertised.short_id == wanted_id
            and address in (None, sighting.device.address)
            and time.monotonic() - sighting.at_s < self._timeouts.sighting_s
        ]

    def _connection(self, sighting: Sighting) -> Connection:
        return Connection(self._radio, sighting.device, sighting.driver.services, self._timeouts.connect_s)

    def _on_advertisement(self, device: BLEDevice, data: AdvertisementData) -> None:
        if sighting := sighting_of(device, data, time.monotonic()):
            self._sightings[device.address] = sighting
            self._heard.set()


def _explain(error: Exception, is_bonded: bool) -> str:
    """`--new-bond` can lock an implant out, so it is advised only when the device has no key."""
    cause = describe(error)
    if isinstance(error, TimeoutError):
        return f"{cause}; bring it closer to the box and try again"
    if is_bonded and _NO_COMMON_KEY.search(cause):
        return f"{cause}; the device has lost its bond with this box, so add --new-bond"
    if not is_bonded and _PAIRING_REFUSED.search(cause):
        return (
            f"{cause}; it refuses to pair, as an implant does that is bonded to another gateway. "
            "Restore that gateway's backup here, or give the implant its pairing signal, such as a magnet"
        )
    return cause
