"""Authenticating a bearer token or a session cookie, with rate limits on requests and on failures."""

from collections.abc import Callable

from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection, Engine
from starlette.types import Scope

from beatfold.settings import Settings
from beatfold.store.auth import sessions, tokens
from beatfold.store.auth.tokens import Token
from ingest_api.middleware.rate_limit import RateLimit
from ingest_api.problems import Problem

_CHALLENGE = {"WWW-Authenticate": "Bearer"}

_Finder = Callable[[Connection, str], Token | None]


class Authenticator:
    """Asks the database every time, so that a revocation holds at once in every process."""

    def __init__(self, engine: Engine, settings: Settings) -> None:
        self._engine = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._requests = RateLimit(settings.requests_per_minute)
        self._failures = RateLimit(settings.failed_sign_ins_per_minute)

    async def by_header(self, authorization: str, address: str) -> Token:
        scheme, _, secret = authorization.partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise Problem(401, "no_token", "send a token as `Authorization: Bearer TOKEN`", _CHALLENGE)
        return await self.by_secret(secret.strip(), address)

    async def by_secret(self, secret: str, address: str) -> Token:
        """The valid token with this secret, or a 401 or 429 `Problem`."""
        return await self._authenticate(tokens.authenticate, secret, address)

    async def by_session(self, secret: str, address: str) -> Token:
        """The same for the secret in a browser's cookie."""
        return await self._authenticate(sessions.authenticate, secret, address)

    async def _authenticate(self, find: _Finder, secret: str, address: str) -> Token:
        key = tokens.digest(secret)

        # A token that has worked before is not blocked by others' failures from the same address.
        if self._requests.knows(key):
            _enforce_limit(self._requests, key, "requests")
        else:
            _enforce_limit(self._failures, address, "failed sign-ins")

        token = await run_in_threadpool(self._look_up, find, secret)
        if token is None:
            self._requests.forget(key)
            self._failures.spend(address)
            raise Problem(401, "invalid_token", "the token is unknown, expired or revoked", _CHALLENGE)

        self._requests.spend(key)
        return token

    def _look_up(self, find: _Finder, secret: str) -> Token | None:
        with self._engine.connect() as connection:
            return find(connection, secret)


def address_of(scope: Scope) -> str:
    return str(scope["client"][0]) if scope.get("client") else ""


def _enforce_limit(limit: RateLimit, caller: bytes | str, what: str) -> None:
    if wait_s := limit.wait_s(caller):
        detail = f"too many {what}; the limit is {limit.per_minute} a minute"
        raise Problem(429, "rate_limited", detail, {"Retry-After": str(wait_s)})
