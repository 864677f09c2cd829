"""`beatfold backup` and `restore`."""

import io
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Annotated

import typer

from beatfold.errors import BeatfoldError, SettingsError
from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir
from beatfold_cli.stopping import unwind_on_signal

_STANDARD_STREAM = Path("-")


class _Unseekable(io.FileIO):
    """Keeps the ZIP writer from going back to a header, which a file opened by `>>` would get wrong."""

    def seekable(self) -> bool:
        return False


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ADMINISTER)(backup)
    app.command(rich_help_panel=ADMINISTER)(restore)


def backup(
    file: Annotated[Path, typer.Argument(help="A new file, or - for standard output.")],
    data_dir: DataDir = None,
) -> None:
    """Write the database and all samples to one file. The service may keep running."""
    unwind_on_signal()
    to_stdout = file in (_STANDARD_STREAM, Path("/dev/stdout"))
    if to_stdout and sys.stdout.isatty():
        raise SettingsError("a backup is binary; redirect standard output to a file or a pipe")

    from beatfold.settings import Settings, load
    from beatfold.store.db.backup import back_up
    from beatfold.store.db.database import reach_database
    from beatfold_cli import progress

    with (
        reach_database(load(Settings, data_dir=data_dir), create=False) as engine,
        progress.copied_bytes() as bar,
    ):
        if to_stdout:
            try:
                with io.BufferedWriter(_Unseekable(sys.stdout.fileno(), "wb", closefd=False)) as stream:
                    manifest = back_up(engine, stream, bar)
            except OSError as error:
                raise BeatfoldError(f"cannot write to standard output: {error.strerror}") from error
        else:
            manifest = back_up(engine, file, bar)

    saved = progress.recordings(manifest.tables["recordings"].rows)
    typer.echo(f"Backed up {saved} to {'standard output' if to_stdout else file}.", err=to_stdout)
    if manifest.without_samples:
        raise BeatfoldError(
            f"the backup lacks the samples of {progress.recordings(len(manifest.without_samples))}, "
            "which are missing or damaged; run `beatfold samples check`"
        )


def restore(
    file: Annotated[Path, typer.Argument(help="From `beatfold backup`, or - for standard input.")],
    data_dir: DataDir = None,
) -> None:
    """Fill an empty database, embedded or external, from a backup."""
    unwind_on_signal()

    from beatfold.settings import Settings, load
    from beatfold.store.db import backup as backups
    from beatfold.store.db.database import reach_database
    from beatfold_cli import progress

    with ExitStack() as stack:
        source = _seekable_stdin(stack) if file == _STANDARD_STREAM else file
        backups.read_manifest(source)  # a wrong file fails before a database is made for it
        engine = stack.enter_context(reach_database(load(Settings, data_dir=data_dir)))
        bar = stack.enter_context(progress.copied_bytes())
        manifest = backups.restore(engine, source, actor=command_actor(), progress=bar)

    restored = progress.recordings(manifest.tables["recordings"].rows)
    print(f"Restored {restored}, as of {manifest.created_at:%Y-%m-%d %H:%M} UTC.")
    if manifest.without_samples:
        print(f"The samples of {len(manifest.without_samples):,} had been lost before the backup was made.")


def _seekable_stdin(stack: ExitStack) -> IO[bytes]:
    """A ZIP archive is read from its end, so a pipe is copied to a temporary file first."""
    if sys.stdin.isatty():
        raise SettingsError("standard input is a terminal; redirect it from a backup")
    if sys.stdin.buffer.seekable():
        return sys.stdin.buffer

    try:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(sys.stdin.buffer, copy)
        copy.flush()
    except OSError as error:
        raise BeatfoldError(f"cannot copy the backup to {tempfile.gettempdir()}: {error.strerror}") from error
    return copy
