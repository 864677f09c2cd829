"""Browser sessions. Each belongs to a token, and ends when that token is revoked or expires."""

import secrets
from datetime import timedelta

from sqlalchemy import Connection, bindparam, delete, func, insert

from beatfold.store.auth import tokens
from beatfold.store.auth.tokens import Token
from beatfold.store.db.tables.core import sessions

LIFETIME = timedelta(hours=12)

_BY_DIGEST = tokens.VALID.join(sessions).where(
    sessions.c.digest == bindparam("digest"), sessions.c.expires_at > func.now()
)


def begin(connection: Connection, token: Token) -> str:
    """Start a session and return the secret for its cookie. Only the secret's hash is stored."""
    connection.execute(delete(sessions).where(sessions.c.expires_at <= func.now()))

    secret = secrets.token_urlsafe(32)
    connection.execute(
        insert(sessions).values(
            digest=tokens.digest(secret), token_id=token.id, expires_at=func.now() + LIFETIME
        )
    )
    return secret


def authenticate(connection: Connection, secret: str) -> Token | None:
    row = connection.execute(_BY_DIGEST, {"digest": tokens.digest(secret)}).first()
    return Token.model_validate(row) if row else None


def end(connection: Connection, secret: str) -> None:
    connection.execute(delete(sessions).where(sessions.c.digest == tokens.digest(secret)))
