"""`beatfold serve`, `api` and `migrate`."""

import signal
import sys
import time
from pathlib import Path

import typer

from beatfold.errors import BeatfoldError
from beatfold_cli.commands import SERVE
from beatfold_cli.options import DataDir, Host, Port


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
    """Bring the database to this release's schema."""
    from beatfold.settings import Settings, load
    from beatfold.store import schema
    from beatfold.store.database import open_database

    with open_database(load(Settings, data_dir=data_dir), migrate=True):
        print(f"The database is at revision {schema.revisions()[-1]}.")


def _run(data_dir: Path | None, host: str | None, port: int | None, *, with_workers: bool) -> None:
    # Before the slow imports, so that a signal during the start is an orderly stop too.
    signal.signal(signal.SIGTERM, _stop)
    signal.signal(signal.SIGINT, _stop)

    import logging

    from beatfold.logs import configure_logs
    from beatfold.settings import Settings, load
    from beatfold_cli.service import running_service

    configure_logs()
    settings = load(Settings, data_dir=data_dir, host=host, port=port)

    with running_service(settings, with_workers=with_workers) as service:
        logging.getLogger("beatfold").info("serving on %s", service.url, extra={"url": service.url})
        while service.server.is_running():
            time.sleep(0.5)
        raise BeatfoldError("the API has stopped; the log has the cause")


def _stop(*_: object) -> None:
    """The first signal finishes the work in hand. A second ends the process at once, which is safe too."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(0)
