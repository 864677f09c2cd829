"""Limits on a request's body, which hold whether or not it declares its length."""

import anyio
from starlette.datastructures import Headers
from starlette.types import Message, Receive, Scope

from ingest_api.problems import Problem

MAX_BODY_BYTES = 1 << 20
STALL_TIMEOUT_S = 60.0

# Closing on a client that is still sending resets the connection, and it may never see the refusal.
_LINGER_S = 2.0


class LimitedBody:
    """Wraps `receive`. A route that takes files raises `max_bytes` before it reads."""

    def __init__(self, scope: Scope, receive: Receive) -> None:
        headers = Headers(scope=scope)
        length = headers.get("content-length", "")

        self.max_bytes = MAX_BODY_BYTES
        self._declared = int(length) if length.isdecimal() else 0
        self._received = 0
        self._receive = receive
        self.is_unfinished = self._declared > 0 or "transfer-encoding" in headers

    async def receive(self) -> Message:
        if not self.is_unfinished:
            return await self._receive()

        self._enforce_limit(self._declared)
        try:
            with anyio.fail_after(STALL_TIMEOUT_S):
                message = await self._receive()
        except TimeoutError:
            raise Problem(408, "stalled", f"no more of the body came for {STALL_TIMEOUT_S:g} s") from None

        self.is_unfinished = message.get("more_body", False)
        self._received += len(message.get("body", b""))
        self._enforce_limit(self._received)
        return message

    async def discard_briefly(self) -> None:
        with anyio.move_on_after(_LINGER_S):
            while self.is_unfinished:
                self.is_unfinished = (await self._receive()).get("more_body", False)

    def _enforce_limit(self, byte_count: int) -> None:
        if byte_count > self.max_bytes:
            raise Problem(413, "too_large", f"the body is too large; the limit is {self.max_bytes} bytes")
