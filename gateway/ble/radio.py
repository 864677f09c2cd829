"""The box's Bluetooth adapter, as bleak gives it. The virtual radio changes only bleak's back ends."""

import logging
import sys
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementDataCallback

logger = logging.getLogger(__name__)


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
    async def pairing_allowed(self) -> AsyncIterator[None]:
        if sys.platform != "linux":
            yield
            return

        from gateway.ble import bluez

        async with bluez.pairing_agent():
            yield

    async def release(
        self, services: Collection[str], limit_s: float, *, sparing: Collection[str] = ()
    ) -> None:
        """Disconnect devices that a killed gateway left connected: they do not advertise until then."""
        for device in await self.connected_devices(services):
            if device.address in sparing:
                continue
            logger.info("releasing %s, which was left connected", device.address)
            client = self.client(device, services, lambda _: None, limit_s)
            try:
                await client.connect()  # bleak disconnects only what it has connected, and adopts the link
            finally:
                await client.disconnect()
