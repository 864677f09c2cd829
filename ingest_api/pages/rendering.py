"""Rendering templates, with a content security policy that forbids other origins and inline scripts."""

from collections.abc import Mapping
from functools import cache
from http import HTTPStatus
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from beatfold import __version__
from beatfold.analysis.core.markers import MARKERS
from beatfold.plots import readings, theme
from ingest_api.pages import filters
from ingest_api.pages.assets import asset

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    # With "no-referrer" a browser would hide a form's origin from us too.
    "Referrer-Policy": "same-origin",
}


def render(request: Request, template: str, status: int = 200, **content: object) -> HTMLResponse:
    def here(**changes: object) -> str:
        """This page's address with some parameters changed. None takes one away."""
        parameters = {**request.query_params, **changes}
        return "?" + urlencode({name: value for name, value in parameters.items() if value is not None})

    visit = getattr(request.state, "visit", None)
    page = _environment().get_template(template).render(visit=visit, here=here, **content)
    return HTMLResponse(page, status, _HEADERS)


def fill(template: str, **content: object) -> str:
    """A page that belongs to no request, such as a report to download."""
    return _environment().get_template(template).render(**content)


def error_page(request: Request, status: int, detail: str, headers: Mapping[str, str] | None) -> HTMLResponse:
    page = render(request, "error.html", status, title=HTTPStatus(status).phrase, detail=detail)
    page.headers.update(headers or {})
    return page


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("ingest_api.pages"), PackageLoader("beatfold.plots")]),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in filters.FILTERS}
    environment.globals.update(
        asset=asset,
        plotly_head=theme.plotly_head,
        unit_of=readings.unit_of,
        MARKERS=MARKERS,
        version=__version__,
    )
    return environment
