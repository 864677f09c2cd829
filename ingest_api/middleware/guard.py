"""The ASGI middleware that authenticates a request, limits its body and turns errors into responses.

All of `/v1` needs a token, whether or not a route remembers to ask, and the token is checked before any
of the body is read.
"""

from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ingest_api import warnings
from ingest_api.middleware.authentication import Authenticator, address_of
from ingest_api.middleware.body_limit import LimitedBody
from ingest_api.problems import as_problem, respond


class RequestGuard:
    def __init__(self, app: ASGIApp, authenticator: Authenticator) -> None:
        self._app = app
        self._authenticator = authenticator

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        scope["path"] = _routable_path(scope["raw_path"])
        state = scope.setdefault("state", {})
        body = state["body"] = LimitedBody(scope, receive)
        answer = _ResponseSender(send, body, state)

        try:
            if scope["path"].startswith("/v1/"):
                authorization = Headers(scope=scope).get("authorization", "")
                state["token"] = await self._authenticator.by_header(authorization, address_of(scope))
            await self._app(scope, body.receive, answer.send)
        except ClientDisconnect:
            pass
        except Exception as error:
            # The server then breaks the connection, so that half a download cannot pass for the whole.
            if answer.has_started:
                raise
            await respond(as_problem(error), Request(scope))(scope, receive, answer.send)


class _ResponseSender:
    """Wraps `send` to add default headers, and to close the connection if the body was not all read."""

    def __init__(self, send: Send, body: LimitedBody, state: Mapping[str, Any]) -> None:
        self.has_started = False
        self._send = send
        self._body = body
        self._state = state

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.has_started = True
            headers = MutableHeaders(scope=message)
            headers.setdefault("X-Content-Type-Options", "nosniff")
            headers.setdefault("Cache-Control", "no-store")
            if found := self._state.get("warnings"):
                for value in found.header_values():
                    headers.append(warnings.HEADER, value)
            if self._body.is_unfinished:
                headers["Connection"] = "close"
        elif self._body.is_unfinished and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            await self._body.discard_briefly()
            message = {"type": "http.response.body"}
        await self._send(message)


def _routable_path(raw_path: bytes) -> str:
    """Decoded but for `%2F` and `%25`, so that a slash in a name is no separator. See `NameInPath`."""
    segments = (unquote(segment) for segment in raw_path.partition(b"?")[0].split(b"/"))
    return "/".join(segment.replace("%", "%25").replace("/", "%2F") for segment in segments)
