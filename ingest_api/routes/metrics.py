"""`GET /metrics`, for Prometheus."""

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest
from sqlalchemy import Engine

from ingest_api.metrics.deployment import DeploymentMetrics
from ingest_api.metrics.requests import RequestCounts, RequestMetrics

router = APIRouter(tags=["Health"])


def add_metrics(app: FastAPI, engine: Engine) -> None:
    """Call it after adding all other middleware."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = app.state.metrics = CollectorRegistry()
    registry.register(DeploymentMetrics(engine))
    ProcessCollector(registry=registry)
    app.add_middleware(RequestMetrics, counts=RequestCounts(registry))


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """Needs no token, and names studies and gateways: keep it from the public internet."""
    return Response(generate_latest(request.app.state.metrics), media_type="text/plain; version=0.0.4")
