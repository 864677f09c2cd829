"""The box's Bluetooth adapter, as bleak gives it. The virtual radio changes only bleak's back ends."""

import logging
import sys
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback

from gateway.errors import describe

logger = logging.getLogger(__name__)


def is_bonded(data: AdvertisementData) -> bool:
    """Whether the box holds a key for the sender. Only BlueZ tells, so elsewhere it is taken as so."""
    match data.platform_data:
        case (str(), dict(properties)):
            return bool(properties.get("Paired"))
    return True


def describe_scan_failure(error: Exception) -> str:
    """The errors of a missing D-Bus or BlueZ name neither."""
    cause = describe(error)
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        advice = "install dbus and bluez, or in a container mount /run/dbus"
        cause = f"the system's D-Bus does not answer ({cause}); {advice}"
    elif "ServiceUnknown" in cause or "org.bluez was not provided" in cause:
        cause = "BlueZ is not running; install bluez, and start it with `systemctl start bluetooth`"
    elif "AccessDenied" in cause:
        cause = "this user may not use BlueZ; add it to the group bluetooth"
    return f"Bluetooth cannot scan: {cause}"


class Radio:
    def __init__(self, adapter: str | None = None) -> None:
        self._adapter = adapter
        self._options: dict[str, Any] = {"adapter": adapter} if adapter else {}

    def scanner(self, on_advertisement: AdvertisementDataCallback) -> BleakScanner:
        # Without repeats, BlueZ says nothing of a device whose advertisement has not changed.
        options: Any = {**self._options, "filters": {"DuplicateData": True}}
        return BleakScanner(on_advertisement, bluez=options)

    def client(
        self,
        device: BLEDevice,
        services: Collection[str],
        on_drop: Callable[[BleakClient], None],
        limit_s: float,
    ) -> BleakClient:
        return BleakClient(device, on_drop, list(services), timeout=limit_s)

    async def connected_devices(self, services: Collection[str]) -> list[BLEDevice]:
        options: Any = self._options
        adapter = await BleakAdapter.get(bluez=options)
        return await adapter.get_connected_devices(list(services))

    async def power_cycle(self) -> None:
        if sys.platform == "linux":
            from gateway.ble import bluez

            await bluez.power_cycle(self._adapter)

    @asynccontextmanager
    async def pairing_allowed(self, device: BLEDevice) -> AsyncIterator[None]:
        """While this is held, that device alone may pair."""
        if sys.platform != "linux":
            yield
            return

        from gateway.ble import bluez

        async with bluez.pairing_agent(device.details["path"]):
            yield

    async def release(
        self, services: Collection[str], limit_s: float, is_stale: Callable[[str], bool]
    ) -> None:
        """Disconnect devices that a killed gateway left connected: they do not advertise until then."""
        for device in await self.connected_devices(services):
            if not is_stale(device.address):
                continue
            logger.info("releasing %s, which was left connected", device.address)
            client = self.client(device, services, lambda _: None, limit_s)
            try:
                await client.connect()  # bleak disconnects only what it has connected, and adopts the link
            finally:
                await client.disconnect()
