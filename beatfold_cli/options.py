"""Options that several commands share. Each is None unless given, so that the environment can decide."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from beatfold.errors import SettingsError

DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The embedded database's folder. Not used when BEATFOLD_DATABASE_URL is set.",
        show_default="~/.local/share/beatfold",
    ),
]
Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port; 0 takes any that is free.", show_default="8000")]


def parse_time(flag: str, text: str) -> datetime:
    """A time with no offset is UTC."""
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise SettingsError(f"{flag} is {text!r}; expected 2026-03-02 or 2026-03-02T09:30+01:00") from None
