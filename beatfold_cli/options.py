"""Options that several commands share. Each is None unless given, so that the environment can decide."""

from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The embedded database's folder. Not used when BEATFOLD_DATABASE_URL is set.",
        show_default="~/.local/share/beatfold",
    ),
]
Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The port; 0 takes any that is free.", show_default="8000")]
