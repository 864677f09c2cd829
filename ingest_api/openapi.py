"""What the OpenAPI document says beyond the routes' own declarations."""

from typing import Any

from fastapi.routing import APIRoute

from ingest_api import problems
from ingest_api.access import READERS

DESCRIPTION = """\
Recordings from implants, their cardiac markers, and each animal's history. For research only.

Lists answer `items` and `next`. Errors are RFC 9457 problem documents. Times are in UTC, with an offset.
A marker's schema has its `unit`, and a value that was not measured is null. An operation's security
requirement lists the roles that may use it. An unknown query parameter, or a new name very like one in
use, is named in the answer's `Beatfold-Warning` header, and refused under `Prefer: handling=strict`."""

_REFUSALS = {
    "401": "The token is missing, unknown, expired or revoked.",
    "403": "The token has another role.",
    "429": "Too many requests. Wait for `Retry-After` seconds.",
    "4XX": "The request is refused; `detail` names the cause.",
    "503": "The database is unavailable. Wait for `Retry-After` seconds.",
}
_FILE = {"schema": {"type": "string", "format": "binary"}}


def operation_id(route: APIRoute) -> str:
    return route.name


def file_request(media_type: str) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body is a file. It is judged by its content, not its type."""
    content = dict.fromkeys((media_type, "application/octet-stream"), _FILE)
    return {"requestBody": {"required": True, "content": content}}


def file_response(media_type: str, description: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that answers with a file."""
    return {200: {"description": description, "content": {media_type: _FILE}}}


def describe_roles(document: dict[str, Any]) -> None:
    for operations in document["paths"].values():
        for operation in operations.values():
            for requirement in operation.get("security", []):
                requirement["token"] = requirement["token"] or READERS


def drop_patch_defaults(document: dict[str, Any]) -> None:
    """A generated client sends a field's default, and so would overwrite what its caller did not name."""
    for operations in document["paths"].values():
        if "patch" in operations:
            reference = operations["patch"]["requestBody"]["content"]["application/json"]["schema"]["$ref"]
            for field in document["components"]["schemas"][reference.rpartition("/")[2]][
                "properties"
            ].values():
                field.pop("default", None)


def describe_refusals(document: dict[str, Any]) -> None:
    """Put problem documents in place of FastAPI's own errors, which this API never sends."""
    schemas = document["components"]["schemas"]
    schemas.pop("HTTPValidationError", None)
    schemas.pop("ValidationError", None)
    schemas["ProblemDocument"] = problems.ProblemDocument.model_json_schema()

    problem = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    outcome = {problems.FHIR_MEDIA_TYPE: {"schema": {"type": "object", "title": "OperationOutcome"}}}

    for path, operations in document["paths"].items():
        content = outcome if path.startswith(problems.FHIR_PATH) else problem
        statuses = _REFUSALS if path.startswith("/v1/") else ["503"]
        for operation in operations.values():
            operation["responses"].pop("422", None)
            for status in statuses:
                operation["responses"][status] = {"description": _REFUSALS[status], "content": content}
