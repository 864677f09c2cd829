"""`beatfold backup` and `restore`."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ADMINISTER)(backup)
    app.command(rich_help_panel=ADMINISTER)(restore)


def backup(file: Annotated[Path, typer.Argument(help="A new file.")], data_dir: DataDir = None) -> None:
    """Write the whole database to one file. The service may keep running."""
    from beatfold.settings import Settings, load
    from beatfold.store.db.backup import back_up
    from beatfold.store.db.database import reach_database

    # An orderly exit removes the unfinished file.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    with reach_database(load(Settings, data_dir=data_dir), create=False) as engine, _progress() as progress:
        manifest = back_up(engine, file, progress)
    print(f"Backed up {_recordings(manifest.tables['recordings'].rows)} to {file}.")


def restore(
    file: Annotated[Path, typer.Argument(help="From `beatfold backup`.")], data_dir: DataDir = None
) -> None:
    """Fill an empty database, embedded or external, from a backup."""
    from beatfold.settings import Settings, load
    from beatfold.store.db import backup as backups
    from beatfold.store.db.database import reach_database

    backups.read_manifest(file)  # a wrong file fails before a database is made for it
    with reach_database(load(Settings, data_dir=data_dir)) as engine, _progress() as progress:
        manifest = backups.restore(engine, file, actor=command_actor(), progress=progress)

    restored = _recordings(manifest.tables["recordings"].rows)
    print(f"Restored {restored}, as of {manifest.created_at:%Y-%m-%d %H:%M} UTC.")


def _recordings(count: int) -> str:
    return "1 recording" if count == 1 else f"{count:,} recordings"


@contextmanager
def _progress() -> Iterator[Callable[[str, int], None]]:
    from rich.console import Console
    from rich.progress import FileSizeColumn, Progress, SpinnerColumn

    columns = (SpinnerColumn(), "{task.description}", FileSizeColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda table, byte_count: bar.update(task, description=table, advance=byte_count)
