"""`beatfold reanalyze`."""

from typing import Annotated

import typer

from beatfold.errors import SettingsError
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir, parse_time


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ADMINISTER)(reanalyze)


def reanalyze(
    study: Annotated[str | None, typer.Option(help="Only this study's recordings.")] = None,
    animal: Annotated[list[str] | None, typer.Option(help="Only this animal's; repeatable.")] = None,
    start: Annotated[
        str | None, typer.Option("--start", metavar="TIME", help="Recorded at or after this; UTC by default.")
    ] = None,
    end: Annotated[str | None, typer.Option("--end", metavar="TIME", help="Recorded before this.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every recording.")] = False,
    wait: Annotated[bool, typer.Option(help="Show progress until the workers have finished.")] = True,
    data_dir: DataDir = None,
) -> None:
    """Analyse recordings again with their study's settings and this release. Old analyses stay."""
    if everything == any(choice is not None for choice in (study, animal or None, start, end)):
        raise SettingsError(
            "choose recordings with --study, --animal, --start and --end, or give --all alone"
        )
    start_at = None if start is None else parse_time("--start", start)
    end_at = None if end is None else parse_time("--end", end)
    if start_at and end_at and start_at >= end_at:
        raise SettingsError(f"--start {start} is not before --end {end}")

    from beatfold.settings import Settings, load
    from beatfold.store.db.database import open_database
    from beatfold.store.jobs.reanalysis import Selection
    from beatfold_cli import reanalysis

    selection = Selection(study=study, animals=tuple(animal or ()), start=start_at, end=end_at)
    with open_database(load(Settings, data_dir=data_dir), create=False) as engine:
        if reanalysis.queue(engine, selection) and wait:
            reanalysis.follow(engine, selection)
