"""`beatfold train`: the group of the subcommands in `beatfold_cli.training`."""

import pkgutil
from importlib import import_module

import typer

from beatfold_cli import training
from beatfold_cli.commands import LEARN


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Make a model file from recordings.")
    for module in pkgutil.iter_modules(training.__path__):
        import_module(f"{training.__name__}.{module.name}").register(group)
    app.add_typer(group, name="train", rich_help_panel=LEARN)
