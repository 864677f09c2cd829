"""Signing in with a token, and signing out."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from sqlalchemy import Engine

from beatfold.store.auth import sessions
from beatfold.store.auth.tokens import Role, Token
from ingest_api.dependencies import Transaction
from ingest_api.middleware.authentication import address_of
from ingest_api.pages import visits
from ingest_api.pages.rendering import render
from ingest_api.pages.visits import SIGN_IN_PATH, Visit
from ingest_api.problems import Problem

router = APIRouter()

# Browsers read "//host" and "/\host" as another site, and drop tabs and line ends first.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


@router.get(SIGN_IN_PATH)
async def show_sign_in(
    request: Request, token: str = "", wanted: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    """A link with a token signs in at once, unless another site sent the visitor here."""
    if token and not visits.is_from_another_site(request):
        return await _sign_in(request, token, wanted)
    return render(request, "sign_in.html", token=token, wanted=wanted, error=None)


@router.post(SIGN_IN_PATH, dependencies=[Depends(visits.refuse_other_sites)])
async def sign_in(
    request: Request, token: Annotated[str, Form()] = "", wanted: Annotated[str, Form(alias="next")] = "/"
) -> Response:
    return await _sign_in(request, token, wanted)


@router.post("/sign-out")
def sign_out(
    request: Request,
    visit: Annotated[Visit, Depends(visits.require_sign_in)],
    connection: Transaction,
    csrf_token: Annotated[str, Form()] = "",
) -> Response:
    visits.check_csrf_token(visit, csrf_token)
    sessions.end(connection, visit.session)

    response = RedirectResponse(SIGN_IN_PATH, 303)
    visits.set_cookie(request, response, None)
    return response


async def _sign_in(request: Request, secret: str, wanted: str) -> Response:
    try:
        token = await request.app.state.authenticator.by_secret(secret.strip(), address_of(request.scope))
        if token.role is Role.GATEWAY:
            raise Problem(403, "wrong_role", "this is a gateway's token; use a person's")
    except Problem as problem:
        page = render(
            request, "sign_in.html", problem.status_code, token="", wanted=wanted, error=problem.detail
        )
        page.headers.update(problem.headers or {})
        return page

    response = RedirectResponse(wanted if _OWN_PATH.fullmatch(wanted) else "/", 303)
    visits.set_cookie(request, response, await run_in_threadpool(_begin, request.app.state.engine, token))
    return response


def _begin(engine: Engine, token: Token) -> str:
    with engine.begin() as connection:
        return sessions.begin(connection, token)
