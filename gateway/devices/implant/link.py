"""One connection to an implant: commands out, and their answers back, over a stream that loses packets."""

import asyncio
import logging
from collections.abc import Callable, Collection
from contextlib import suppress

from bleak.backends.device import BLEDevice

from gateway.ble.radio import Radio
from gateway.devices.implant.profile.commands import MAX_WINDOW_PACKETS, Abort, Command, Read
from gateway.devices.implant.profile.fields import ProfileError
from gateway.devices.implant.profile.service import (
    CONTROL_UUID,
    INFO_UUID,
    STATUS_UUID,
    STREAM_UUID,
    Info,
    Status,
)
from gateway.devices.implant.profile.stream import Data, Reply, Result, decode_packet
from gateway.errors import ImplantError, describe
from gateway.health.state import Counts
from gateway.timeouts import Pace

logger = logging.getLogger(__name__)

TRIES = 5

# A window with every packet repeated fits. More is babble, and is dropped.
_QUEUE_PACKETS = 4 * MAX_WINDOW_PACKETS


class Link:
    """Serves one try at one implant. Call `close` whatever happened, or bleak leaks a D-Bus connection."""

    def __init__(self, radio: Radio, device: BLEDevice, pace: Pace, counts: Counts) -> None:
        self.client = radio.client(device, lambda _: self._on_drop(), pace.connect_s)
        self._pace = pace
        self._counts = counts
        self._packets: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._token = 0

    async def connect(self) -> None:
        await self.client.connect()
        # bleak tries again by itself after some drops, and those are over.
        self._packets = asyncio.Queue()

    async def close(self) -> None:
        try:
            await self.client.disconnect()
        except Exception as error:
            logger.debug("disconnecting failed: %s", describe(error))

    async def info(self) -> Info:
        return Info.decode(bytes(await self.client.read_gatt_char(INFO_UUID)))

    async def status(self) -> Status:
        return Status.decode(bytes(await self.client.read_gatt_char(STATUS_UUID)))

    async def subscribe(self) -> None:
        # The callback is a plain function, since bleak runs coroutines out of order.
        await self.client.start_notify(STREAM_UUID, lambda _, packet: self._on_packet(bytes(packet)))

    async def ask(self, command: Command, *, also_fine: Collection[Result] = ()) -> bytes:
        """The reply's payload. The command is repeated while the reply is lost or the implant is busy."""
        name = type(command).__name__
        for _ in range(TRIES):
            reply = await self._exchange(command, lambda _: None)
            if reply is None:
                continue
            if reply.result is Result.OK or reply.result in also_fine:
                return reply.payload
            if reply.result is not Result.BUSY:
                raise ImplantError(f"the implant answered {name} with {reply.result.name}")
            await asyncio.sleep(self._pace.reply_s)
        raise ImplantError(f"the implant did not carry out {name} in {TRIES} tries")

    async def read_window(self, command: Read, on_data: Callable[[Data], None]) -> Result | None:
        """Pass on whatever data arrives. None says that the closing reply did not."""
        reply = await self._exchange(command, on_data)
        if reply is None:
            await self._send(Abort())
            return None
        if reply.result is Result.BUSY:
            await asyncio.sleep(self._pace.reply_s)
        return reply.result

    async def _exchange(self, command: Command, on_data: Callable[[Data], None]) -> Reply | None:
        await self._send(command)
        with suppress(TimeoutError):
            for _ in range(2 * _QUEUE_PACKETS):
                packet = await self._receive()
                if packet is None or packet.token != self._token:
                    continue
                if isinstance(packet, Reply):
                    return packet
                on_data(packet)
        return None

    async def _send(self, command: Command) -> None:
        self._token = (self._token + 1) % 256
        await self.client.write_gatt_char(CONTROL_UUID, command.encode(self._token), response=True)

    async def _receive(self) -> Reply | Data | None:
        """The next packet, or None for a corrupt one."""
        if self._packets.empty():
            async with asyncio.timeout(self._pace.reply_s):
                packet = await self._packets.get()
        else:
            packet = self._packets.get_nowait()

        if packet is None:
            raise ImplantError("the link dropped")
        try:
            return decode_packet(packet)
        except ProfileError:
            self._counts.corrupt_packets += 1
            return None

    def _on_packet(self, packet: bytes) -> None:
        if self._packets.qsize() < _QUEUE_PACKETS:
            self._packets.put_nowait(packet)

    def _on_drop(self) -> None:
        self._packets.put_nowait(None)
