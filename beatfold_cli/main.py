"""The entry point: gathers the commands, and turns an error that the user can fix into one line."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from beatfold import __version__
from beatfold.errors import BeatfoldError
from beatfold_cli import commands

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def build_app() -> typer.Typer:
    # Rich tracebacks would print local variables, and those may hold tokens.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # The arrays are small, so BLAS threads only spin. Cores are used by processes instead.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")

    try:
        build_app()(prog_name="beatfold")
    except BeatfoldError as error:
        print(f"beatfold: {error}", file=sys.stderr)
        sys.exit(1)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"beatfold {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Long-term heart monitoring for animals with implants. Start with `beatfold demo`."""
