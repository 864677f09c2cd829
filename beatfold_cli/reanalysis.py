"""What `beatfold reanalyze` shows while it queues recordings and the workers get through them."""

import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from sqlalchemy import Engine

from beatfold.errors import BeatfoldError
from beatfold.store.auth import audit
from beatfold.store.jobs import live_workers, reanalysis
from beatfold.store.jobs.reanalysis import Remaining, Selection
from beatfold_cli.actor import command_actor

_POLL_S = 0.5
_LINE_EVERY_S = 10.0  # where stderr is a log, which cannot show a bar


def queue(engine: Engine, selection: Selection) -> int:
    with engine.begin() as connection:
        chosen = reanalysis.count(connection, selection)
        audit.record(connection, command_actor(), "recordings.reanalyze", selection.study or "", selection)
    with Console(stderr=True).status("Queueing"):
        queued = sum(reanalysis.queue(engine, selection))

    if not chosen:
        print("No recording matches.")
    elif queued >= chosen:
        print(f"Queued all {queued:,}.", flush=True)
    else:
        print(f"Queued {queued:,} of {chosen:,}; the rest were analysed with today's settings.", flush=True)
    return queued


def follow(engine: Engine, selection: Selection) -> None:
    """Returns when all is done, or when no worker is there to do it. Stopping it stops no work."""
    console = Console(stderr=True)
    columns = ("Analysing", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    left, processes = _look(engine, selection)
    total, said_at = left.waiting, time.monotonic()

    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("", total=total)
        while left.waiting and processes:
            started = time.monotonic()
            left, processes = _look(engine, selection)
            total = max(total, left.waiting)
            progress.update(bar, completed=total - left.waiting, total=total)
            if not console.is_terminal and started - said_at >= _LINE_EVERY_S:
                said_at = started
                console.print(f"{total - left.waiting:,} of {total:,} analysed")

            # Counting a long backlog is slow, and must not take the database from the workers.
            time.sleep(max(_POLL_S, 10 * (time.monotonic() - started)))

    if left.waiting:
        print(f"No worker is running. {left.waiting:,} wait for `beatfold serve` or `beatfold worker`.")
    elif left.parked:
        raise BeatfoldError(f"{left.parked:,} could not be analysed; see `beatfold parked list`")
    else:
        print("All are analysed.")


def _look(engine: Engine, selection: Selection) -> tuple[Remaining, int]:
    with engine.begin() as connection:
        return reanalysis.remaining(connection, selection), live_workers.process_count(connection)
