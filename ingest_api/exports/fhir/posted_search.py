"""FHIR's `POST .../_search`, which is the same search with its parameters in a form."""

from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import parse_qsl, urlencode

from fastapi import Request, Response
from fastapi.routing import APIRoute

from ingest_api.problems import Problem

SUFFIX = "/_search"
FORM_TYPE = "application/x-www-form-urlencoded"

_MAX_FORM_BYTES = 32 << 10  # its `next` link must still fit in a request's first line


class PostedSearch(APIRoute):
    """Hands its route a request whose query has the form's parameters too, and whose path is the GET's."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def with_form(request: Request) -> Response:
            body = await request.body()
            if (
                body
                and request.headers.get("content-type", "").partition(";")[0].strip().lower() != FORM_TYPE
            ):
                raise Problem(415, "unknown_format", f"expected the search's parameters as {FORM_TYPE}")
            if len(body) > _MAX_FORM_BYTES:
                raise Problem(
                    413, "too_large", f"the search is too long; the limit is {_MAX_FORM_BYTES} bytes"
                )

            form = parse_qsl(body.decode(errors="replace"), keep_blank_values=True)
            query = urlencode([*request.query_params.multi_items(), *form]).encode()
            path = request.scope["path"].removesuffix(SUFFIX)
            return await handle(Request({**request.scope, "query_string": query, "path": path}))

        return with_form
