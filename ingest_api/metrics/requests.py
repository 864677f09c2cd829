"""Counts and times the requests of this process."""

import time

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Unknown paths, and requests that were refused before routing. Their paths would make labels without end.
NO_ROUTE = "(none)"

_BOUNDS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}


class RequestCounts:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._requests = Counter(
            "beatfold_http_requests", "Requests to this process.", ["route", "status"], registry=registry
        )
        self._durations = Histogram(
            "beatfold_http_request_seconds",
            "Their durations.",
            ["route"],
            buckets=_BOUNDS_S,
            registry=registry,
        )

    def observe(self, scope: Scope, status: int, duration_s: float) -> None:
        path = getattr(scope.get("route"), "path", None)
        route = f"{scope['method']} {path}" if path and scope["method"] in _METHODS else NO_ROUTE
        self._requests.labels(route, str(status)).inc()
        self._durations.labels(route).observe(duration_s)


class RequestMetrics:
    """ASGI middleware. Put it outermost, so that it sees refusals too."""

    def __init__(self, app: ASGIApp, counts: RequestCounts) -> None:
        self._app = app
        self._counts = counts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        status = 500  # unless an answer says otherwise
        started = time.perf_counter()

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        finally:
            self._counts.observe(scope, status, time.perf_counter() - started)
