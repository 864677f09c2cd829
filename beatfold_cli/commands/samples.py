"""`beatfold samples`: moving the recordings' samples between Postgres, a folder and S3, and checking them."""

from typing import Annotated

import typer

from beatfold.errors import BeatfoldError, SettingsError
from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir
from beatfold_cli.stopping import unwind_on_signal

_POSTGRES = "postgres"
_UNKNOWN_KEYS_SHOWN = 10


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True, help="Move samples between Postgres, a folder and S3, or check them."
    )
    group.command()(move)
    group.command()(check)
    app.add_typer(group, name="samples", rich_help_panel=ADMINISTER)


def move(
    to: Annotated[str, typer.Option(metavar="PLACE", help="s3://BUCKET/PREFIX, file:///FOLDER or postgres.")],
    data_dir: DataDir = None,
) -> None:
    """Move all samples to one place while the service runs. If it is stopped, run it again."""
    unwind_on_signal()

    from beatfold.settings import Settings, load, normal_samples_url
    from beatfold.store.auth import audit
    from beatfold.store.db.database import open_database
    from beatfold.store.samples import moving
    from beatfold_cli import progress

    try:
        url = None if to.lower() == _POSTGRES else normal_samples_url(to)
    except ValueError as error:
        raise SettingsError(f"--to is invalid: {error}, or {_POSTGRES}") from None
    settings, place = load(Settings, data_dir=data_dir), url or "Postgres"

    moved = byte_count = damaged = 0
    with open_database(settings, create=False) as engine:
        with engine.begin() as connection:
            total = moving.count_elsewhere(connection, url)
            audit.record(connection, command_actor(), "samples.move", url or _POSTGRES)

        with progress.counted("moved", total) as advance:
            for batch in moving.move(engine, url):
                moved, byte_count = moved + batch.moved, byte_count + batch.byte_count
                damaged += len(batch.damaged)
                advance(batch.moved)
                for fault in batch.damaged:
                    print(fault.recording_id, fault.cause, sep="\t")

        print(f"Moved the samples of {progress.recordings(moved)} ({byte_count / 1e6:,.1f} MB) to {place}.")
        moving.free_space(engine)
        with engine.begin() as connection:
            arrived = moving.count_elsewhere(connection, url) - damaged

    if arrived > 0 or url != settings.samples_url:
        change = f"set BEATFOLD_SAMPLES_URL={url} for" if url else "remove BEATFOLD_SAMPLES_URL from"
        print(f"For new uploads to go there too, {change} the API, restart it, and run this again.")
    if damaged:
        raise BeatfoldError(f"the samples of {progress.recordings(damaged)} are damaged, and were not moved")


def check(
    quick: Annotated[
        bool, typer.Option("--quick", help="Only see that each is there, with its size.")
    ] = False,
    data_dir: DataDir = None,
) -> None:
    """Check that every recording has its samples. Prints the id and the fault of each that does not."""
    from itertools import islice

    from beatfold.settings import Settings, load
    from beatfold.store.db.database import open_database
    from beatfold.store.samples import checking, stores
    from beatfold_cli import progress

    checked = faulty = 0
    with open_database(load(Settings, data_dir=data_dir), create=False) as engine:
        with engine.begin() as connection:
            places, urls = checking.count_by_place(connection), stores.registered(connection)
        for place, count in places.items():
            typer.echo(f"{place} holds {progress.recordings(count)}.", err=True)

        with progress.counted("checked", sum(places.values())) as advance:
            for each in checking.check(engine, quick=quick):
                checked += 1
                advance(1)
                if each.problem:
                    faulty += 1
                    print(each.recording_id, each.problem, sep="\t", flush=True)

        for store_id, url in urls.items():
            if url in places and stores.open_store(url).is_set_up():
                unknown = checking.unknown_objects(engine, store_id, url)
                if shown := list(islice(unknown, _UNKNOWN_KEYS_SHOWN)):
                    count = len(shown) + sum(1 for _ in unknown)
                    said = (
                        f"Objects in {url} that belong to no recording of this database: {count:,}, such as"
                    )
                    typer.echo("\n  ".join([said, *shown]), err=True)

    if faulty:
        raise BeatfoldError(
            f"the samples of {faulty:,} of {progress.recordings(checked)} are missing or damaged"
        )
    typer.echo(f"Checked {progress.recordings(checked)}: none is missing or damaged.", err=True)
