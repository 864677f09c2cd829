"""`beatfold republish`."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from beatfold.errors import SettingsError
from beatfold_cli.actor import command_actor
from beatfold_cli.commands import ADMINISTER
from beatfold_cli.options import DataDir, parse_time


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ADMINISTER)(republish)


def republish(
    since: Annotated[str, typer.Option(metavar="TIME", help="Analysed at or after this; UTC by default.")],
    data_dir: DataDir = None,
) -> None:
    """Publish results to Kafka again, such as those made while it was turned off."""
    start = parse_time("--since", since)
    if start > datetime.now(UTC):
        raise SettingsError(f"--since {since} is in the future; a time with no offset is UTC")

    from beatfold.settings import Settings, load
    from beatfold.store.auth import audit
    from beatfold.store.db.database import open_database
    from beatfold.store.jobs import live_workers, results
    from beatfold_cli import progress

    queued = 0
    with open_database(load(Settings, data_dir=data_dir), create=False) as engine:
        with engine.begin() as connection:
            total = results.count_since(connection, start)
            audit.record(connection, command_actor(), "results.republish", start.isoformat())
        with progress.counted("queued", total) as advance:
            for count in results.add_again(engine, start):
                queued += count
                advance(count)
        with engine.begin() as connection:
            is_published = live_workers.kafka_in_use(connection)

    print(f"Queued the results of {progress.recordings(queued)}.")
    if queued and not is_published:
        print("They wait for a worker that has BEATFOLD_KAFKA_BROKERS.")
