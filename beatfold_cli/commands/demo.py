"""`beatfold demo`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.commands import SERVE
from beatfold_cli.stopping import exit_on_signal


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SERVE)(demo)


def demo(
    replay: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Play this folder's recordings, not simulated pigs.")
    ] = None,
    exit_when_done: Annotated[
        bool, typer.Option("--exit", help="End when all is analysed, with status 1 if anything is missing.")
    ] = False,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="Keep the results in this new folder.", show_default="a temporary one"),
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port.", show_default="8000, or any free one if that is in use")
    ] = None,
) -> None:
    """Run it all on this machine: virtual implants, gateway, API, workers and pages."""
    # With --exit, a demo that is stopped early has not done what was asked.
    exit_on_signal(status=1 if exit_when_done else 0)

    from beatfold_cli.demo.running import run

    if not run(replay, data_dir, port, keep_running=not exit_when_done):
        raise typer.Exit(1)
