"""Progress of long work, on stderr."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")


class Progress(Protocol):
    """Passes `items` through, and reports how far it is."""

    def __call__(self, items: Iterable[Item], task: str, total: int) -> Iterator[Item]: ...


def silent(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    return iter(items)


def on_stderr(items: Iterable[Item], task: str, total: int) -> Iterator[Item]:
    """A bar on a terminal; in a log, a line at each quarter."""
    console = Console(stderr=True, markup=False, highlight=False)
    if console.is_terminal:
        yield from track(items, task.replace("[", r"\["), total=total, console=console)
        return

    for done, item in enumerate(items, start=1):
        yield item
        if 4 * done // max(total, 1) > 4 * (done - 1) // max(total, 1):
            console.print(f"{task}: {done} of {total}", soft_wrap=True)
