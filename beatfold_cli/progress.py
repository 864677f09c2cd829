"""Progress on stderr for long commands: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    FileSizeColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TimeRemainingColumn,
)

_LINE_EVERY_S = 10.0


@contextmanager
def copied_bytes() -> Iterator[Callable[[str, int], None]]:
    """Gives a function to call with a table's name and the bytes that were just copied."""
    with _display(SpinnerColumn(), "{task.description}", FileSizeColumn()) as bar:
        task = bar.add_task("", total=None)
        yield lambda table, byte_count: bar.update(task, description=table, advance=byte_count)


@contextmanager
def counted(verb: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of things that were just done."""
    done, said_at = 0, time.monotonic()

    with _display(verb.capitalize(), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()) as bar:
        task = bar.add_task("", total=total)

        def advance(count: int) -> None:
            nonlocal done, said_at
            done += count
            bar.update(task, completed=done, total=max(done, total))
            if bar.disable and time.monotonic() - said_at >= _LINE_EVERY_S:
                said_at = time.monotonic()
                print(f"{done:,} of {max(done, total):,} {verb}", file=sys.stderr, flush=True)

        yield advance


def recordings(count: int) -> str:
    return "1 recording" if count == 1 else f"{count:,} recordings"


def _display(*columns: str | ProgressColumn) -> Progress:
    return Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
