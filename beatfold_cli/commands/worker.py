"""`beatfold worker`."""

import time
from contextlib import ExitStack
from typing import Annotated

import typer

from beatfold_cli.commands import SERVE
from beatfold_cli.options import DataDir, Host
from beatfold_cli.stopping import exit_on_signal


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=SERVE)(worker)


def worker(
    data_dir: DataDir = None,
    processes: Annotated[
        int | None, typer.Option(help="Analyses to run at once.", show_default="one for each core")
    ] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65_535, help="Answer GET /healthz here.")] = None,
    host: Host = None,
) -> None:
    """Analyse the recordings that wait. Run as many as you like against one database."""
    exit_on_signal()

    from beatfold.logs import configure_logs
    from beatfold.settings import Settings, load
    from beatfold.store.db.database import open_database, url_of
    from beatfold.store.samples import stores
    from workers.health import serving_health
    from workers.service import running_workers

    configure_logs()
    settings = load(Settings, data_dir=data_dir, host=host)

    with ExitStack() as stack:
        engine = stack.enter_context(open_database(settings))
        if settings.samples_url:
            stores.open_store(
                settings.samples_url
            )  # missing keys are refused now, not at the first recording
        engine.dispose()  # the workers have connections of their own

        workers = stack.enter_context(
            running_workers(url_of(engine), processes, samples_url=settings.samples_url)
        )
        if port:
            stack.enter_context(serving_health(settings.host, port, workers.problem))
        while True:
            time.sleep(1)
