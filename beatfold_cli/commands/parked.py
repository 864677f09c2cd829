"""`beatfold parked`: the recordings that the workers gave up on."""

from typing import Annotated
from uuid import UUID

import typer

from beatfold.errors import BeatfoldError, SettingsError
from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="List and retry recordings whose analysis kept failing.")
    group.command("list")(list_parked)
    group.command()(retry)
    app.add_typer(group, name="parked", rich_help_panel=ADMINISTER)


def list_parked(data_dir: DataDir = None) -> None:
    """Print one line for each: id, animal, time, attempts and the last error, with tabs between."""
    from beatfold.settings import Settings, load
    from beatfold.store.db.database import open_database
    from beatfold.store.jobs import outbox

    with (
        open_database(load(Settings, data_dir=data_dir), create=False) as engine,
        engine.begin() as connection,
    ):
        found = outbox.parked(connection)

    for each in found:
        recorded_at = each.recorded_at.isoformat(timespec="seconds")
        print(each.recording_id, each.animal or "-", recorded_at, each.attempts, each.error, sep="\t")
    if not found:
        typer.echo("Nothing is parked.", err=True)


def retry(
    recording_ids: Annotated[
        list[UUID] | None, typer.Argument(metavar="ID", help="From `parked list`.", show_default=False)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Retry all that is parked.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Queue parked recordings again, with a full set of attempts."""
    if bool(recording_ids) == everything:
        raise SettingsError("give either the ids of parked recordings or --all")

    from beatfold.settings import Settings, load
    from beatfold.store.auth import audit
    from beatfold.store.db.database import open_database
    from beatfold.store.jobs import outbox

    with (
        open_database(load(Settings, data_dir=data_dir), create=False) as engine,
        engine.begin() as connection,
    ):
        retried = outbox.retry(connection, recording_ids or None)
        for recording_id in retried:
            audit.record(connection, command_actor(), "recording.retry", recording_id)

    print(f"Queued {len(retried):,} again.")
    if others := set(recording_ids or ()) - set(retried):
        raise BeatfoldError(f"not parked: {', '.join(sorted(map(str, others)))}")
