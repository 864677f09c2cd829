"""One recording: its verdict, the report behind it, and a person's override."""

from uuid import UUID

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.analysis.core.result import ANALYSIS_VERSION, Analysis
from beatfold.formats import container
from beatfold.plots import readings
from beatfold.plots.findings import shown_findings
from beatfold.plots.theme import Figure
from beatfold.store.recordings import analyses, catalog, overrides, reviews
from beatfold.store.recordings.overrides import NewOverride
from beatfold.store.registry import models
from ingest_api.access import Reader, VisibleRecording
from ingest_api.dependencies import Transaction
from ingest_api.exports import signals
from ingest_api.pages.forms import Form, FormField, SubmittedByScientist, reason_field
from ingest_api.pages.recording_forms import correction_forms
from ingest_api.pages.rendering import render
from ingest_api.pages.review import QueueInQuery, review_bar
from ingest_api.routes.overrides import delete_override, override_verdict
from ingest_api.routes.recordings import get_recording

router = APIRouter(prefix="/recordings/{recording_id}")


@router.get("")
def show_recording(
    request: Request,
    caller: Reader,
    recording: VisibleRecording,
    queue: QueueInQuery,
    connection: Transaction,
) -> Response:
    result = get_recording(recording, connection)
    analysis = analyses.get(connection, result.analysis_id).analysis if result.analysis_id else None
    measured = readings.readings(result.markers) if result.markers else {}
    corrections = correction_forms(connection, caller, recording)

    # One that crashes or hangs a worker must not get the chance to do that to the API.
    is_parked = result.state == "parked"
    return render(
        request,
        "recording.html",
        recording=result,
        zone=corrections.zone,
        corrections=corrections,
        review=reviews.find(connection, recording.id),
        bar=review_bar(connection, queue, recording) if queue.topic else None,
        neighbours=catalog.neighbours(connection, recording),
        analysis=analysis,
        beats=analysis and readings.origin_of_beats(analysis),
        is_outdated=analysis and analysis.version != ANALYSIS_VERSION,
        findings=shown_findings(analysis.findings) if analysis else [],
        readings=measured,
        headline=readings.headline(measured),
        figures=_figures(connection, recording.id, analysis) if analysis and not is_parked else [],
        override=overrides.find(connection, recording.id),
        form=_override_form(recording.id, accept=not result.accepted),
    )


@router.get("/edf")
def download_edf(recording: VisibleRecording, connection: Transaction) -> Response:
    return signals.edf_download(connection, recording)


@router.post("/override")
def override(sent: SubmittedByScientist, recording: VisibleRecording, connection: Transaction) -> Response:
    form = _override_form(recording.id, accept=sent.text("accepted") == "true")

    def overrule() -> str:
        override_verdict(sent.caller, recording, NewOverride.model_validate(sent.values(form)), connection)
        return f"/recordings/{recording.id}"

    return sent.apply(form, connection, overrule)


@router.post("/override/remove")
def remove_override(
    sent: SubmittedByScientist, recording: VisibleRecording, connection: Transaction
) -> Response:
    delete_override(sent.caller, recording, connection)
    return RedirectResponse(f"/recordings/{recording.id}", 303)


def _figures(connection: Connection, recording_id: UUID, analysis: Analysis) -> list[Figure]:
    """Cycles and means are not stored. The analysis is a pure function, so it is run again."""
    # These load SciPy, which an API that only takes uploads never needs.
    from beatfold.analysis.pipeline import explain
    from beatfold.plots.figures import figures

    recording = container.decode(catalog.container(connection, recording_id), container.FILE_LIMITS)
    return figures(explain(recording, models.with_content(connection, analysis.settings)))


def _override_form(recording_id: UUID, *, accept: bool) -> Form:
    verb = "Accept" if accept else "Reject"
    fields = [
        FormField("accepted", "Verdict", "hidden", str(accept).lower()),
        reason_field(),
    ]
    return Form(
        f"{verb} this recording", f"/recordings/{recording_id}/override", verb, fields, for_scientists=True
    )
