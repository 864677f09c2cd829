"""`beatfold token`. It works on the database itself, so it needs no token and no running service."""

import sys
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated

import typer

from beatfold.errors import SettingsError
from beatfold.terminal import columns
from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir

_MAX_DAYS = 36_500


class _RoleOption(StrEnum):
    ADMIN = "admin"
    SCIENTIST = "scientist"
    VIEWER = "viewer"
    GATEWAY = "gateway"


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Create, list and revoke the API's tokens.")
    group.command()(create)
    group.command("list")(list_tokens)
    group.command()(revoke)
    app.add_typer(group, name="token", rich_help_panel=ADMINISTER)


def create(
    role: Annotated[
        _RoleOption,
        typer.Option(
            help="A viewer reads, a scientist also uploads and reviews, a gateway uploads, an admin manages."
        ),
    ],
    name: Annotated[str | None, typer.Option(help="Who holds it. A gateway is known by this name.")] = None,
    study: Annotated[
        list[str] | None, typer.Option(help="Limit a viewer or a scientist to this study; repeatable.")
    ] = None,
    days: Annotated[int | None, typer.Option(min=1, max=_MAX_DAYS, help="Expire after this many.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    from pydantic import ValidationError

    from beatfold.settings import Settings, load
    from beatfold.store.auth import tokens
    from beatfold.store.db.database import open_database

    expires_at = datetime.now(UTC) + timedelta(days=days) if days else None
    try:
        studies = tuple(study) if study else None
        new = tokens.NewToken(role=tokens.Role(role), name=name, studies=studies, expires_at=expires_at)
    except ValidationError as error:
        first = error.errors()[0]
        place = f"{first['loc'][0]}: " if first["loc"] else ""
        raise SettingsError(place + first["msg"].removeprefix("Value error, ")) from None

    with open_database(load(Settings, data_dir=data_dir)) as engine, engine.begin() as connection:
        token = tokens.create(connection, new, actor=command_actor())

    if sys.stderr.isatty():
        print(f"Token {token.id}, {token.name}. Keep it now: it cannot be shown again.", file=sys.stderr)
    print(token.secret)


def list_tokens(data_dir: DataDir = None) -> None:
    """Show every token, without its secret."""
    from beatfold.settings import Settings, load
    from beatfold.store.auth import tokens
    from beatfold.store.db.database import open_database

    with (
        open_database(load(Settings, data_dir=data_dir), create=False) as engine,
        engine.begin() as connection,
    ):
        found = tokens.every(connection)

    rows: list[tuple[object, ...]] = [("Id", "Name", "Role", "Studies", "Created", "State")]
    for token in found:
        if token.revoked_at:
            state = f"revoked {token.revoked_at.date()}"
        elif token.expires_at:
            verb = "expires" if token.expires_at > datetime.now(UTC) else "expired"
            state = f"{verb} {token.expires_at.date()}"
        else:
            state = "valid"
        studies = ", ".join(token.studies or ["all"])
        rows.append((token.id, token.name, token.role, studies, token.created_at.date(), state))
    print(columns(rows))


def revoke(
    token_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**63 - 1, help="From `token list`.")],
    data_dir: DataDir = None,
) -> None:
    """Stop a token from working, at once."""
    from beatfold.settings import Settings, load
    from beatfold.store.auth import tokens
    from beatfold.store.db.database import open_database

    with (
        open_database(load(Settings, data_dir=data_dir), create=False) as engine,
        engine.begin() as connection,
    ):
        token = tokens.revoke(connection, token_id, actor=command_actor())
    print(f"Revoked token {token.id}, {token.name}.")
