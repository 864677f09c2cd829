"""What a command that works through files shows: results, remarks, failures and a progress bar."""

import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import typer

from beatfold.formats.finding import SUFFIXES, FileSet, find_recordings
from beatfold.terminal import printable

if TYPE_CHECKING:
    from rich.progress import Progress

_REDRAW_S = 0.1


class Screen:
    """Results go to stdout, and all else to stderr. The bar is drawn only on a terminal.

    Leaving the block after a failure ends the command with status 1. No thread is started, so the process
    may fork.
    """

    def __init__(self) -> None:
        self._failed = False
        self._bar: Progress | None = None
        self._drawn_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.hide_progress()
        if self._failed and error_type is None:
            raise typer.Exit(1)

    def find(self, given: Iterable[str]) -> list[FileSet]:
        """The recordings in these paths. A folder without any is a failure."""
        paths = list(given)
        found = find_recordings(*paths)
        names = {files.name for files in found}
        for path in paths:
            if path not in names and not find_recordings(path):
                self.fail(f"{path}: it holds no recordings; expected files ending in {', '.join(SUFFIXES)}")
        return found

    def result(self, line: str) -> None:
        if sys.stdout.isatty():
            self.hide_progress()
        print(line.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding), flush=True)

    def remark(self, line: str) -> None:
        self.hide_progress()
        print(printable(line), file=sys.stderr)

    def fail(self, line: str) -> None:
        self._failed = True
        self.remark(f"beatfold: {line}")

    def show_progress(self, doing: str, share: float) -> None:
        if not sys.stderr.isatty():
            return
        if self._bar is None:
            self._bar = _new_bar()
        self._bar.update(self._bar.task_ids[0], description=printable(doing)[-50:], completed=share)

        if not self._bar.live.is_started:
            self._bar.start()
        elif time.monotonic() - self._drawn_at > _REDRAW_S:
            self._drawn_at = time.monotonic()
            self._bar.refresh()

    def hide_progress(self) -> None:
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=1.0)
    return bar
