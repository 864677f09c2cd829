"""The document, and the API against it. BEATFOLD_TEST_EXAMPLES makes the run longer."""

import os

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from beatfold.analysis.core.markers import MARKERS

EXAMPLES = int(os.environ.get("BEATFOLD_TEST_EXAMPLES", "3"))
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


def test_the_document_has_units_examples_and_problem_documents(app):
    document = app.openapi()
    markers = document["components"]["schemas"]["Markers"]["properties"]
    assert {name: schema["unit"] for name, schema in markers.items()} == {
        name: marker.unit for name, marker in MARKERS.items()
    }
    assert markers["heart_rate_bpm"]["examples"]

    operations = [operation for path in document["paths"].values() for operation in path.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    assert "HTTPValidationError" not in str(document)


def test_generated_requests_meet_no_server_error_and_get_what_is_documented(app, client_as, fill_study):
    """The application runs in this process with no workers, so a generated webhook is never called."""
    ids = fill_study("fuzzed")
    schema = schemathesis.openapi.from_asgi("/openapi.json", app)
    operations = [result.ok() for result in schema.get_all_operations()]

    # What removes things comes last, so that the rest has something to find.
    for operation in sorted(operations, key=lambda operation: operation.method.lower() == "delete"):
        role = "gateway" if operation.path.startswith("/v1/gateway/") else "admin"
        exercise(operation, {"Authorization": client_as(role).headers["Authorization"]}, ids)


def exercise(operation, headers, ids):
    valid, invalid = (operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(case=valid | invalid, stray=st.booleans())
    def run(case, stray):
        if case.path_parameters and not stray:
            case.path_parameters = {name: ids.get(name, 1000) for name in case.path_parameters}
        case.call_and_validate(headers=headers, checks=CHECKS)

    run()
