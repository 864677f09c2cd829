"""The API's client. A proxy or a captive portal may answer instead, so only a valid receipt counts."""

import asyncio
import ipaddress
import json
import ssl
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import TypeVar
from uuid import UUID

import httpx
from pydantic import BaseModel, ValidationError

from beatfold import __version__, wire
from beatfold.errors import SettingsError
from beatfold.formats import container
from beatfold.logs import without_secrets
from gateway.errors import GatewayError, describe
from gateway.settings import GatewaySettings

Model = TypeVar("Model", bound=BaseModel)

# A mistaken header must not silence a gateway for days.
LONGEST_RETRY_AFTER_S = 3600.0

_CONNECT_S = 15.0
# An upload may take as long as its size needs at this rate, which is 16 kbit/s.
_SLOWEST_BYTES_S = 2000
# A body is sent in pieces, so that a line which has stopped is noticed long before that.
_PIECE_BYTES = 16 << 10
# What the sockets on the way may still hold when the last piece has been sent.
_BUFFERED_BYTES = 4 << 20
_MAX_ANSWER_BYTES = 1 << 20
_MAX_SCHEDULE_PAGES = 2000

_PROBLEM_TYPE = "application/problem+json"
_ABOUT_THE_RECORDING = (400, 415, 422)
_NO_CONTENT = 204
_NOT_FOUND = 404
_TOO_LARGE = 413


class UnavailableError(GatewayError):
    """The request failed, or its outcome is unknown. The same request may work later."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class RefusedError(GatewayError):
    """Sending this recording again will not help until someone changes something."""


@dataclass(frozen=True)
class _Answer:
    status: int
    headers: httpx.Headers
    body: bytes

    @property
    def is_problem(self) -> bool:
        return bool(self.headers.get("content-type", "").startswith(_PROBLEM_TYPE))

    def summary(self) -> str:
        summary = f"{self.status} {httpx.codes.get_reason_phrase(self.status)}".strip()
        try:
            return f"{summary}: {json.loads(self.body)['detail']}" if self.is_problem else summary
        except (ValueError, LookupError, TypeError, RecursionError):
            return summary

    def parse(self, model: type[Model]) -> Model:
        if self.status == _NOT_FOUND:
            raise UnavailableError(
                "the answer is 404 Not Found; check the API's address, which does not end in /v1",
                retry_after_s(self.headers),
            )
        if self.status not in (200, 201):
            raise UnavailableError(f"the API answered {self.summary()}", retry_after_s(self.headers))
        try:
            return model.model_validate_json(self.body)
        except ValidationError:
            raise UnavailableError(
                f"the answer {self.status} is not the API's; a proxy or a login page may be in the way"
            ) from None


class ApiClient:
    def __init__(self, settings: GatewaySettings, request_s: float) -> None:
        url, token = settings.api_access()
        self._request_s = request_s
        trust = _trust(settings)
        try:
            self._client = httpx.AsyncClient(
                base_url=url,
                headers={
                    "Authorization": f"Bearer {token}",
                    "User-Agent": f"beatfold-gateway/{__version__}",
                    "Accept-Encoding": "identity",
                },
                verify=trust,
                trust_env=not is_loopback(url),  # HTTPS_PROXY is for the way out
            )
        except (httpx.InvalidURL, ValueError, ImportError) as error:
            cause = without_secrets(describe(error))
            raise SettingsError(f"the API's address, or a proxy variable, cannot be used: {cause}") from None

    async def close(self) -> None:
        await self._client.aclose()

    def limit_s(self, body_bytes: int) -> float:
        """The longest that a request with such a body may take."""
        return self._request_s + body_bytes / _SLOWEST_BYTES_S

    async def upload(self, recording_id: UUID, content: bytes) -> wire.Receipt:
        """Returns only with a receipt for this very recording."""
        answer = await self._request("POST", wire.RECORDINGS_PATH, content, container.MEDIA_TYPE)
        # A proxy's own 400 says nothing about the recording. A 413 does, whoever sends it.
        if answer.status == _TOO_LARGE or (answer.status in _ABOUT_THE_RECORDING and answer.is_problem):
            raise RefusedError(answer.summary())

        receipt = answer.parse(wire.Receipt)
        if receipt.id != recording_id:
            raise UnavailableError("the API's receipt is for another recording")
        return receipt

    async def heartbeat(self, heartbeat: wire.Heartbeat) -> wire.HeartbeatReply:
        content = heartbeat.model_dump_json().encode()
        answer = await self._request("POST", wire.HEARTBEAT_PATH, content, "application/json")
        return answer.parse(wire.HeartbeatReply)

    async def replace(self, replacement: wire.Replacement) -> None:
        content = replacement.model_dump_json().encode()
        answer = await self._request("POST", wire.REPLACEMENTS_PATH, content, "application/json")
        if answer.status != _NO_CONTENT:
            advice = "; the API may be of an earlier release" if answer.status == _NOT_FOUND else ""
            raise UnavailableError(f"the API answered {answer.summary()}{advice}")

    async def schedules(self, serials: set[str]) -> list[wire.ImplantSchedule]:
        """The schedules that were set for these implants."""
        found: list[wire.ImplantSchedule] = []
        url = httpx.URL(wire.SCHEDULES_PATH)
        for _ in range(_MAX_SCHEDULE_PAGES):
            page = (await self._request("GET", url)).parse(wire.Schedules)
            found += [schedule for schedule in page.items if schedule.serial in serials]
            if page.next is None:
                return found
            url = url.copy_set_param("cursor", page.next)
        raise UnavailableError("the API's list of schedules does not end")

    async def _request(
        self, method: str, url: httpx.URL | str, content: bytes | None = None, media_type: str | None = None
    ) -> _Answer:
        size = len(content or b"")
        headers = {"Content-Type": media_type, "Content-Length": str(size)} if media_type else {}
        waits = httpx.Timeout(
            self._request_s, connect=_CONNECT_S, read=self.limit_s(min(size, _BUFFERED_BYTES))
        )
        pieces = _pieces(content) if content else None
        body = bytearray()
        try:
            # httpx limits each read, so an answer that trickles needs a limit on the whole.
            async with (
                asyncio.timeout(self.limit_s(size)),
                self._client.stream(method, url, content=pieces, headers=headers, timeout=waits) as response,
            ):
                async for chunk in response.aiter_raw():
                    body += chunk
                    if len(body) > _MAX_ANSWER_BYTES:
                        break
        except (httpx.HTTPError, OSError) as error:
            place = self._client.base_url.netloc.decode()
            raise UnavailableError(f"the API at {place} cannot be reached: {describe(error)}") from error
        return _Answer(response.status_code, response.headers, bytes(body))


async def _pieces(content: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(content), _PIECE_BYTES):
        yield content[start : start + _PIECE_BYTES]


def retry_after_s(headers: httpx.Headers) -> float:
    """Seconds, or a date. A date is counted from the server's own, since the box's may be wrong."""
    value = headers.get("retry-after", "").strip()
    try:
        if value.isdecimal():
            wait_s = float(value)
        else:
            wait_s = _unix_s(value) - (_unix_s(headers["date"]) if "date" in headers else time.time())
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait_s, 0.0), LONGEST_RETRY_AFTER_S)


def is_loopback(url: str) -> bool:
    host = httpx.URL(url).host
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _unix_s(http_date: str) -> float:
    moment = parsedate_to_datetime(http_date)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _trust(settings: GatewaySettings) -> ssl.SSLContext:
    """A private CA is trusted alone. No setting turns verification off."""
    if settings.ca_file is None:
        context = httpx.create_ssl_context()
        context.set_default_verify_paths()  # the system's CAs, which may hold a university's own
        return context
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError as error:
        raise SettingsError(f"ca_file {settings.ca_file} holds no certificate in PEM form") from error
    except OSError as error:
        raise SettingsError(f"ca_file {settings.ca_file} cannot be read: {describe(error)}") from error
