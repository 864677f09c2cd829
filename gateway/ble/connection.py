"""One connection to a device, with its notifications in a queue."""

import asyncio
import logging
import time
from collections.abc import Collection
from dataclasses import dataclass

from bleak.backends.device import BLEDevice

from gateway.ble.radio import Radio
from gateway.errors import DeviceError, describe

logger = logging.getLogger(__name__)

# Over 15 s of a strap's streams fit. A device that sends more than is read loses the rest.
_QUEUE_LENGTH = 1024


@dataclass(frozen=True, slots=True)
class GattNotification:
    """`arrived_at_s` is on `time.monotonic`."""

    uuid: str
    value: bytes
    arrived_at_s: float


class Connection:
    """Serves one attempt. Call `close` whatever happened, or bleak leaks a D-Bus connection."""

    def __init__(self, radio: Radio, device: BLEDevice, services: Collection[str], connect_s: float) -> None:
        self.client = radio.client(device, services, lambda _: self._queue.put_nowait(None), connect_s)
        self._queue: asyncio.Queue[GattNotification | None] = asyncio.Queue()

    @property
    def has_notifications(self) -> bool:
        return not self._queue.empty()

    async def open(self) -> None:
        await self.client.connect()
        # bleak reconnects by itself after some drops, and those must not end this connection.
        self._queue = asyncio.Queue()

    async def close(self) -> None:
        try:
            await self.client.disconnect()
        except Exception as error:
            logger.debug("disconnecting failed: %s", describe(error))

    async def read(self, uuid: str) -> bytes:
        return bytes(await self.client.read_gatt_char(uuid))

    async def read_if_offered(self, uuid: str) -> bytes:
        """Empty if the device lacks it, or BlueZ keeps it to itself, as some versions do with the battery."""
        return await self.read(uuid) if self.client.services.get_characteristic(uuid) else b""

    async def write(self, uuid: str, value: bytes) -> None:
        await self.client.write_gatt_char(uuid, value, response=True)

    async def subscribe(self, uuid: str) -> None:
        # The callback is a plain function, since bleak runs coroutines out of order.
        def on_value(_: object, value: bytearray) -> None:
            if self._queue.qsize() < _QUEUE_LENGTH:
                self._queue.put_nowait(GattNotification(uuid, bytes(value), time.monotonic()))

        await self.client.start_notify(uuid, on_value)

    async def receive(self, limit_s: float) -> GattNotification:
        """The next notification. Raises `TimeoutError` after `limit_s`, and `DeviceError` after a drop."""
        if self._queue.empty():
            async with asyncio.timeout(limit_s):
                notification = await self._queue.get()
        else:
            notification = self._queue.get_nowait()

        if notification is None:
            raise DeviceError("the link dropped")
        return notification
