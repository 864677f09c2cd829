"""The HTTP application."""

import asyncio
import pkgutil
from importlib import import_module
from typing import Any

from fastapi import Depends, FastAPI
from sqlalchemy import Engine

from beatfold import __version__
from beatfold.settings import Settings
from beatfold.store.samples import stores
from ingest_api import openapi, routes, warnings
from ingest_api.middleware.authentication import Authenticator
from ingest_api.middleware.cors import ApiCors
from ingest_api.middleware.guard import RequestGuard
from ingest_api.problems import add_problem_handlers
from ingest_api.routes.metrics import add_metrics


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        openapi.describe_roles(document)
        openapi.describe_refusals(document)
        openapi.drop_patch_defaults(document)
        return document


def create_app(engine: Engine, settings: Settings) -> FastAPI:
    if settings.samples_url:
        engine = stores.writing_to(engine, settings.samples_url)

    # FastAPI's documentation pages load their scripts from a CDN, and a lab may be offline.
    app = _Application(
        title="Beatfold",
        version=__version__,
        description=openapi.DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        dependencies=[Depends(warnings.check_parameters)],
        generate_unique_id_function=openapi.operation_id,
    )
    app.state.engine = engine
    app.state.settings = settings
    app.state.problem = lambda: None  # what is wrong with the rest of the process, for /healthz
    app.state.authenticator = Authenticator(engine, settings)
    app.state.transaction_slots = asyncio.Semaphore(settings.pool_size)

    add_problem_handlers(app)
    app.add_middleware(RequestGuard, authenticator=app.state.authenticator)
    if settings.cors_origins:  # outside the guard, since a browser's preflight request has no token
        app.add_middleware(ApiCors, origins=settings.cors_origins)

    # Routes are tried in turn, and nearly every request is an upload.
    for module in sorted(pkgutil.iter_modules(routes.__path__), key=lambda module: module.name != "uploads"):
        app.include_router(import_module(f"{routes.__name__}.{module.name}").router)
    add_metrics(app, engine)
    return app
