"""`beatfold serve`, `api` and `migrate`."""

import gc
import time
from pathlib import Path

import typer

from beatfold.errors import BeatfoldError
from beatfold_cli.commands import SERVE
from beatfold_cli.options import DataDir, Host, Port
from beatfold_cli.stopping import exit_on_signal


def register(app: typer.Typer) -> None:
    for command in (serve, api, migrate):
        app.command(rich_help_panel=SERVE)(command)


def serve(data_dir: DataDir = None, host: Host = None, port: Port = None) -> None:
    """Run the API and the workers, with an embedded database unless BEATFOLD_DATABASE_URL is set."""
    _run(data_dir, host, port, with_workers=True)


def api(data_dir: DataDir = None, host: Host = None, port: Port = None) -> None:
    """Run the API alone. Recordings wait for `beatfold worker`."""
    _run(data_dir, host, port, with_workers=False)


def migrate(data_dir: DataDir = None) -> None:
    """Bring the database to this release's schema. The service may keep running."""
    from beatfold.logs import configure_logs
    from beatfold.settings import Settings, load
    from beatfold.store.db import schema
    from beatfold.store.db.database import reach_database

    configure_logs()
    with reach_database(load(Settings, data_dir=data_dir)) as engine:
        revision = schema.migrate(engine)
    later = "" if revision in schema.revisions() else ", which is later than this release's and compatible"
    print(f"The database is at revision {revision}{later}.")


def _run(data_dir: Path | None, host: str | None, port: int | None, *, with_workers: bool) -> None:
    # Before the slow imports, so that a signal during the start is an orderly stop too.
    exit_on_signal()

    import logging

    from beatfold.allocator import keep_freed_memory
    from beatfold.logs import configure_logs
    from beatfold.settings import Settings, load

    keep_freed_memory()
    configure_logs()
    settings = load(Settings, data_dir=data_dir, host=host, port=port)

    from beatfold_cli.service import running_service

    with running_service(settings, with_workers=with_workers) as service:
        # The libraries' objects live for good. Each full collection would stop a request to walk them.
        gc.freeze()
        logging.getLogger("beatfold").info("serving on %s", service.url, extra={"url": service.url})
        while service.server.is_running():
            time.sleep(0.5)
        raise BeatfoldError("the API has stopped; the log has the cause")
