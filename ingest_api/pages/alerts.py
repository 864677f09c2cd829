"""An alert's ECG strip, and closing an alert."""

from fastapi import APIRouter, Response

from beatfold.formats import container
from beatfold.plots.strip import strip
from beatfold.store.alerts.closing import AlertClosing
from beatfold.store.db.fields import RowId
from beatfold.store.history import verdicts
from beatfold.store.recordings import analyses, catalog
from ingest_api.access import VisibleRecording
from ingest_api.dependencies import Transaction
from ingest_api.pages.animal_forms import page_of
from ingest_api.pages.forms import Form, FormField, SubmittedByScientist
from ingest_api.routes.alerts import close_alert

router = APIRouter()

# A strip starts this long before its finding, to show how that began.
_LEAD_S = 2.0

# The herd refreshes itself every few seconds, and a recording's samples never change.
_HEADERS = {"Cache-Control": "private, max-age=3600", "Content-Security-Policy": "default-src 'none'"}


def closing_form(alert_id: int) -> Form:
    hint = "Why it should end without a recovery. If the animal has died, record that it left the study."
    note = FormField("note", "Reason", "textarea", hint=hint)
    return Form(
        "Close the alert", f"/alerts/{alert_id}/close", "Close the alert", [note], for_scientists=True
    )


@router.post("/alerts/{alert_id}/close")
def close(sent: SubmittedByScientist, alert_id: RowId, connection: Transaction) -> Response:
    form = closing_form(alert_id)

    def end() -> str:
        closing = AlertClosing.model_validate(sent.values(form))
        return page_of(close_alert(sent.caller, alert_id, closing, connection).animal)

    return sent.apply(form, connection, end)


@router.get("/recordings/{recording_id}/strip.svg")
def show_strip(recording: VisibleRecording, connection: Transaction) -> Response:
    entry = verdicts.entry(connection, recording.id)
    findings = analyses.get(connection, entry.analysis_id).analysis.findings if entry else ()
    dangerous = [finding for finding in findings if finding.kind.is_urgent]
    longest = max(dangerous, key=lambda finding: finding.duration_s, default=None)

    # With no finding it shows the end, since an implant's sensors take a moment to settle.
    start_s = longest.start_s - _LEAD_S if longest else recording.duration_s
    samples = container.decode(catalog.container(connection, recording.id), container.FILE_LIMITS)
    return Response(strip(samples, start_s), media_type="image/svg+xml", headers=_HEADERS)
