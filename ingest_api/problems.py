"""Every refusal as an RFC 9457 problem document that names its cause, or as a page for a browser."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from psycopg.errors import ForeignKeyViolation
from pydantic import BaseModel, Field
from sqlalchemy.exc import IntegrityError
from starlette.exceptions import HTTPException

from beatfold.errors import BeatfoldError, FormatError, LimitError, ModelError, UnknownFormatError
from beatfold.store.db.database import is_outage
from beatfold.store.db.errors import (
    ConflictError,
    DamagedSamplesError,
    DoubtfulChangeError,
    NotFoundError,
    StoreOutageError,
    StudyClosedError,
)
from ingest_api.pages.rendering import error_page

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
FHIR_PATH = "/v1/fhir"
FHIR_MEDIA_TYPE = "application/fhir+json"

_OUTAGE_RETRY_S = 5
_MAX_FAULTS_SHOWN = 5
_MAX_DETAIL_LENGTH = 1000

# The first that fits is used.
_REFUSALS: tuple[tuple[type[BeatfoldError], int, str], ...] = (
    (NotFoundError, 404, "not_found"),
    (StudyClosedError, 409, "study_closed"),
    (DoubtfulChangeError, 409, "doubtful"),
    (ConflictError, 409, "conflict"),
    (LimitError, 413, "too_large"),
    (UnknownFormatError, 415, "unknown_format"),
    (FormatError, 400, "damaged"),
    (ModelError, 422, "invalid_model"),
    (BeatfoldError, 422, "invalid"),
)
_FHIR_ISSUE_TYPES = {401: "login", 403: "forbidden", 404: "not-found", 405: "not-supported", 429: "throttled"}


class ProblemDocument(BaseModel):
    """Why a request was refused (RFC 9457)."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    code: str = Field(description="Stable, for programs.", examples=["not_found"])
    detail: str = Field(description="The cause, for people.", examples=["there is no animal 'Pig 8'"])


class Problem(HTTPException):
    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.code = code


def add_problem_handlers(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return respond(as_problem(error), request)

    for kind in (HTTPException, RequestValidationError, BeatfoldError):
        app.add_exception_handler(kind, handle)


def as_problem(error: Exception) -> Problem:
    """The response for an exception. An unexpected one is logged, and becomes a 500 with no detail."""
    if isinstance(error, Problem):
        return error
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        return Problem(error.status_code, code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return Problem(422, "invalid", _describe_validation_errors(error))

    # Their texts name folders and buckets, which are for the log and not for every caller.
    if isinstance(error, StoreOutageError):
        logger.warning("the sample store is unavailable: %s", error)
        return unavailable("the sample store is unavailable")
    if isinstance(error, DamagedSamplesError):
        logger.error("%s", error)
        return Problem(500, "samples_damaged", "the recording's stored samples are missing or damaged")

    for kind, status, code in _REFUSALS:
        if isinstance(error, kind):
            return Problem(status, code, str(error))

    # Routes check before they write, so this is two changes at once, such as a use and a removal.
    if isinstance(error, IntegrityError) and isinstance(error.orig, ForeignKeyViolation):
        return Problem(409, "conflict", "something that this refers to was removed meanwhile")
    if is_outage(error):
        logger.warning("the database is unavailable: %s", str(error).partition("\n")[0])
        return unavailable("the database is unavailable")
    logger.error("a request failed", exc_info=error)
    return Problem(500, "internal_error", "the request failed; the server's log has the cause")


def unavailable(cause: str) -> Problem:
    return Problem(503, "unavailable", f"{cause}; try again", {"Retry-After": str(_OUTAGE_RETRY_S)})


def respond(problem: Problem, request: Request) -> Response:
    status, detail = problem.status_code, problem.detail[:_MAX_DETAIL_LENGTH]
    path: str = request.scope["path"]

    if not path.startswith("/v1/") and "text/html" in request.headers.get("accept", ""):
        return error_page(request, status, detail, problem.headers)

    # FHIR clients understand their own form of error, and no other.
    if path.startswith(FHIR_PATH + "/"):
        kind = _FHIR_ISSUE_TYPES.get(status, "transient" if status >= 500 else "invalid")
        issue = {"severity": "error", "code": kind, "diagnostics": detail}
        outcome = json.dumps({"resourceType": "OperationOutcome", "issue": [issue]})
        return Response(outcome, status, problem.headers, FHIR_MEDIA_TYPE)

    document = ProblemDocument(
        type="about:blank", title=HTTPStatus(status).phrase, status=status, code=problem.code, detail=detail
    )
    return Response(json.dumps(document.model_dump()), status, problem.headers, MEDIA_TYPE)


def _describe_validation_errors(error: RequestValidationError) -> str:
    faults = []
    for fault in error.errors()[:_MAX_FAULTS_SHOWN]:
        if fault["type"] == "json_invalid":
            return f"the body is not valid JSON: {fault['ctx']['error']}"
        if isinstance(fault.get("input"), bytes):
            return "expected a JSON body, with the header Content-Type: application/json"

        place = ".".join(str(part) for part in fault["loc"][1:] or fault["loc"])
        faults.append(f"{place}: {fault['msg'].removeprefix('Value error, ')}")
    return "; ".join(faults)
