"""An HTTP proxy on loopback that lets its owner decide the fate of each upload."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

Forward = Callable[[], Awaitable[bytes]]

# Given the way to the API, it returns the bytes to answer with. With none, the connection just closes.
Fate = Callable[[Forward], Awaitable[bytes]]


def answer(status: str, body: str = "", *headers: str) -> bytes:
    head = "\r\n".join([f"HTTP/1.1 {status}", f"Content-Length: {len(body.encode())}", *headers])
    return f"{head}\r\n\r\n{body}".encode()


async def read_message(reader: asyncio.StreamReader) -> bytes:
    head = await reader.readuntil(b"\r\n\r\n")
    length = re.search(rb"(?im)^content-length: *(\d+)", head)
    return head + await reader.readexactly(int(length[1]) if length else 0)


class Proxy:
    def __init__(self, api_port: int) -> None:
        self.url = ""
        self.down = False
        self.next_fate: Callable[[], Fate | None] = lambda: None
        self._api_port = api_port

    @asynccontextmanager
    async def serving(self) -> AsyncIterator["Proxy"]:
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield self
        finally:
            server.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while (request := await read_message(reader)) and not self.down:
                reply = await self._settle(request)
                if not reply:
                    break
                writer.write(reply)
        writer.transport.abort()

    async def _settle(self, request: bytes) -> bytes:
        async def forward() -> bytes:
            reader, writer = await asyncio.open_connection("127.0.0.1", self._api_port)
            try:
                writer.write(request)
                return await read_message(reader)
            finally:
                writer.close()

        fate = self.next_fate() if request.startswith(b"POST /v1/recordings") else None
        return await (fate(forward) if fate else forward())
