"""Lets the pages of other sites call the API from a browser, for the origins that a setting names."""

from collections.abc import Sequence

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from ingest_api import warnings

_PATHS = ("/v1/", "/openapi.json", "/healthz", "/readyz")


class ApiCors:
    """It never covers Beatfold's own pages, and never allows cookies: a caller brings a token."""

    def __init__(self, app: ASGIApp, origins: Sequence[str]) -> None:
        self._app = app
        self._with_cors = CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"),
            allow_headers=("*",),
            expose_headers=("Content-Disposition", "Location", "Retry-After", warnings.HEADER),
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_api = scope["type"] == "http" and scope["path"].startswith(_PATHS)
        await (self._with_cors if is_api else self._app)(scope, receive, send)
