"""The signed-in visitor: the session cookie, and protection against cross-site request forgery (CSRF).

The cookie holds a session's secret and never the token. It counts on the pages alone: `/v1` ignores it.
"""

import hmac
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

from fastapi import Request, Response

from beatfold.store.auth import sessions
from beatfold.store.auth.tokens import Role, Token
from ingest_api.middleware.authentication import address_of
from ingest_api.problems import Problem

SIGN_IN_PATH = "/sign-in"

_COOKIE = "beatfold_session"


@dataclass(frozen=True)
class Visit:
    token: Token
    session: str

    @property
    def may_edit(self) -> bool:
        """Whether they may set up studies, animals, implants and people."""
        return self.token.role is Role.ADMIN

    @property
    def may_review(self) -> bool:
        """Whether they may upload, review and correct recordings, log events and acknowledge alerts."""
        return self.token.role in (Role.ADMIN, Role.SCIENTIST)

    @property
    def csrf_token(self) -> str:
        """Every form carries this, and no other site can know it."""
        return hmac.new(self.session.encode(), b"form", "sha256").hexdigest()


async def require_sign_in(request: Request) -> Visit:
    """Put the session's token where the API's role checks find it, or redirect to the sign-in page."""
    if request.method != "GET":
        refuse_other_sites(request)

    if session := request.cookies.get(_cookie_name(request)):
        try:
            token = await request.app.state.authenticator.by_session(session, address_of(request.scope))
        except Problem as problem:
            if problem.status_code != 401:
                raise
        else:
            visit = Visit(token, session)
            request.state.token, request.state.visit = token, visit
            return visit

    raise Problem(303, "sign_in", "sign in first", {"Location": _sign_in_url(request)})


def is_from_another_site(request: Request) -> bool:
    """Browsers send `Sec-Fetch-Site` only over HTTPS and to localhost. Elsewhere a form has its `Origin`."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")

    origin = request.headers.get("origin")
    try:
        return origin is not None and urlsplit(origin).netloc != request.headers.get("host")
    except ValueError:
        return True


def refuse_other_sites(request: Request) -> None:
    if is_from_another_site(request):
        raise Problem(403, "forged", "the form was sent by another site")


def check_csrf_token(visit: Visit, csrf_token: object) -> None:
    if not hmac.compare_digest(str(csrf_token).encode(errors="replace"), visit.csrf_token.encode()):
        raise Problem(403, "forged", "the form is from an earlier sign-in; load its page again")


def set_cookie(request: Request, response: Response, session: str | None) -> None:
    """Set the session cookie, or remove it if `session` is None."""
    response.set_cookie(
        _cookie_name(request),
        session or "",
        max_age=int(sessions.LIFETIME.total_seconds()) if session else 0,
        secure=_is_secure(request),
        httponly=True,
        samesite="lax",
    )


def _cookie_name(request: Request) -> str:
    # The prefix keeps a neighbouring host from planting a cookie of its own.
    return f"__Host-{_COOKIE}" if _is_secure(request) else _COOKIE


def _is_secure(request: Request) -> bool:
    return bool(request.scope["scheme"] == "https")


def _sign_in_url(request: Request) -> str:
    path, query = (request.scope[part].decode("latin-1") for part in ("raw_path", "query_string"))
    wanted = path.partition("?")[0] + (f"?{query}" if query else "")
    if request.method != "GET" or wanted == "/":
        return SIGN_IN_PATH
    return f"{SIGN_IN_PATH}?{urlencode({'next': wanted})}"
