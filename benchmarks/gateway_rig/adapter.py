"""A Bluetooth adapter on a Unix socket, so that the implants outlive whatever drives it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from bumble.transport.common import PacketParser

from gateway.virtual.air import Air, VirtualController


class SocketSink:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer

    def on_packet(self, packet: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(packet)


async def pump(reader: asyncio.StreamReader, parser: PacketParser) -> None:
    with suppress(ConnectionError):
        while data := await reader.read(1 << 16):
            parser.feed_data(data)


@asynccontextmanager
async def adapter_at(path: Path, air: Air) -> AsyncIterator[VirtualController]:
    """Speaks HCI to whoever connected last."""
    controller = VirtualController("adapter", link=air, public_address="00:1B:DC:BE:A7:01")

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        controller.host = SocketSink(writer)
        with suppress(asyncio.CancelledError):
            await pump(reader, PacketParser(controller))
        writer.close()

    server = await asyncio.start_unix_server(serve, path)
    try:
        yield controller
    finally:
        server.close()


async def eventually(condition: Callable[[], object], limit_s: float, what: str) -> None:
    try:
        async with asyncio.timeout(limit_s):
            while not condition():
                await asyncio.sleep(0.05)
    except TimeoutError:
        raise TimeoutError(f"waited {limit_s:g} s in vain for {what}") from None
