"""The database, the API and the workers in one process."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from sqlalchemy import Engine

from beatfold.settings import Settings
from beatfold.store.db.database import open_database, url_of
from beatfold.store.samples import stores
from ingest_api.app import create_app
from ingest_api.server import Server, listening

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    server: Server
    engine: Engine

    @property
    def url(self) -> str:
        return self.server.url


@contextmanager
def running_service(settings: Settings, *, with_workers: bool = True) -> Iterator[Service]:
    """Serve in the background for the length of the block. It installs no signal handlers.

    With workers it is the whole deployment, so it migrates the database too.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(listening(settings))
        engine = stack.enter_context(open_database(settings, migrate=with_workers))
        if settings.samples_url:
            with engine.begin() as connection:
                stores.register(connection, settings.samples_url)

        app = create_app(engine, settings)
        server = stack.enter_context(Server(app, listener, settings))
        if with_workers:
            from workers.service import running_workers

            workers = running_workers(url_of(engine), samples_url=settings.samples_url, pages_url=server.url)
            app.state.problem = stack.enter_context(workers).problem

        # The API and the workers finish what they have in hand at the same time.
        stack.callback(server.begin_stopping)
        yield Service(server, engine)
