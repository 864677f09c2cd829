"""Probes. They need no token."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel
from sqlalchemy import literal, select

from ingest_api.dependencies import Database
from ingest_api.problems import unavailable

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"]


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def check_liveness(request: Request) -> Health:
    """The process works. A database outage does not fail this, since a restart would not help."""
    if problem := request.app.state.problem():
        raise unavailable(problem)
    return Health(status="ok")


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
def check_readiness(engine: Database) -> Health:
    """The database answers, so uploads can be taken."""
    with engine.connect() as connection:
        connection.execute(select(literal(1)))
    return Health(status="ok")
