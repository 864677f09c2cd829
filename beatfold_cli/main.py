"""The entry point: gathers the commands, and turns an error that the user can fix into one line."""

import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from beatfold import __version__
from beatfold.errors import BeatfoldError
from beatfold.installation import pin_packages
from beatfold_cli import commands

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class _Overview(TyperGroup):
    """The list of commands as plain text. Loading Rich to draw it would double the time of `--help`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        for section in commands.SECTIONS:
            own = {
                name: each
                for name, each in self.commands.items()
                if getattr(each, "rich_help_panel", "") == section
            }
            with formatter.section(section):
                formatter.write_dl(
                    [(name.ljust(9), (each.help or "").partition("\n")[0]) for name, each in own.items()]
                )
        with formatter.section("Options"):
            formatter.write_dl(
                [("--version", "Print the version."), ("--help", "Show this, or a command's flags.")]
            )


def build_app() -> typer.Typer:
    # Rich tracebacks would print local variables, and those may hold tokens.
    app = typer.Typer(cls=_Overview, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    pin_packages()

    # The arrays are small, so BLAS threads only spin. Cores are used by processes instead.
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")

    try:
        build_app()(sys.argv[1:] or ["--help"], prog_name="beatfold")
    except BeatfoldError as error:
        print(f"beatfold: {error}", file=sys.stderr)
        sys.exit(1)
    except ModuleNotFoundError as error:
        advice = (
            "a gateway's small install lacks it, and `pip install .` in Beatfold's source adds everything"
        )
        print(f"beatfold: this needs the package {error.name}; {advice}", file=sys.stderr)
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
