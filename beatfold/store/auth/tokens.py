"""Bearer tokens. A secret is 256 random bits, so its plain SHA-256 is all that needs to be kept."""

import hashlib
import secrets
from datetime import UTC, datetime
from enum import StrEnum
from typing import Self

from pydantic import Field, model_validator
from sqlalchemy import Connection, bindparam, func, insert, or_, select, update

from beatfold.store.auth import audit
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Input, Name, Stored, Time
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import tokens
from beatfold.store.registry import studies

SECRET_PREFIX = "bf_"


class Role(StrEnum):
    ADMIN = "admin"
    SCIENTIST = "scientist"
    VIEWER = "viewer"
    GATEWAY = "gateway"


class NewToken(Input):
    role: Role
    name: Name | None = Field(
        None, description="Who or what holds it. A gateway is known by this name.", examples=["barn-1"]
    )
    studies: tuple[Name, ...] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="The only studies that a viewer or a scientist sees. Null means all.",
    )
    expires_at: Time | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.studies and self.role not in (Role.VIEWER, Role.SCIENTIST):
            raise ValueError("only a viewer's or a scientist's token can be limited to studies")
        if self.expires_at and self.expires_at <= datetime.now(UTC):
            raise ValueError("the token would already have expired")
        return self


class Token(Stored):
    id: int
    name: str
    role: Role
    studies: tuple[str, ...] | None = Field(description="The only studies that it sees. Null means all.")
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None

    @property
    def actor(self) -> str:
        """Its holder, as the audit log names them."""
        return f"{self.name} (token {self.id})"

    def may_see(self, study: str | None) -> bool:
        """A token that is limited to studies cannot see things that belong to no study."""
        return self.studies is None or study in self.studies


class IssuedToken(Token):
    secret: str = Field(repr=False, description="Shown this once. Send it as `Authorization: Bearer SECRET`.")


VALID = select(tokens).where(
    tokens.c.revoked_at.is_(None), or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > func.now())
)
_BY_DIGEST = VALID.where(tokens.c.digest == bindparam("digest"))


def create(connection: Connection, new: NewToken, *, actor: str = "beatfold") -> IssuedToken:
    for study in new.studies or ():
        studies.get(connection, study)

    secret = SECRET_PREFIX + secrets.token_urlsafe(32)
    values = {
        # A gateway is known by its token's name, so unnamed tokens need distinct ones.
        "name": new.name or f"{new.role}-{secrets.token_hex(3)}",
        "role": new.role.value,
        "digest": digest(secret),
        "studies": new.studies and list(new.studies),
        "expires_at": new.expires_at,
    }
    row = connection.execute(insert(tokens).returning(tokens), values).one()
    audit.record(connection, actor, "token.create", row.id, Token.model_validate(row))
    return IssuedToken.model_validate({**row._mapping, "secret": secret})


def authenticate(connection: Connection, secret: str) -> Token | None:
    """The token with this secret, unless it has expired or was revoked."""
    row = connection.execute(_BY_DIGEST, {"digest": digest(secret)}).first()
    return Token.model_validate(row) if row else None


def revoke(connection: Connection, token_id: int, *, actor: str = "beatfold") -> Token:
    change = update(tokens).values(revoked_at=func.coalesce(tokens.c.revoked_at, func.now()))
    row = connection.execute(change.where(tokens.c.id == token_id).returning(tokens)).first()
    if row is None:
        raise NotFoundError("token", token_id)

    audit.record(connection, actor, "token.revoke", token_id)
    return Token.model_validate(row)


def page(connection: Connection, request: PageRequest) -> Page[Token]:
    return fetch_page(connection, select(tokens), [tokens.c.id], request, Token.model_validate)


def every(connection: Connection) -> list[Token]:
    return [Token.model_validate(row) for row in connection.execute(select(tokens).order_by(tokens.c.id))]


def digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()
