from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from beatfold.analysis.core.findings import Finding
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Reason, Rejection
from beatfold.formats import container
from beatfold.store.db.fields import Name
from beatfold.store.db.paging import Page
from beatfold.store.history import verdicts
from beatfold.store.jobs import outbox
from beatfold.store.recordings import analyses, catalog
from beatfold.store.recordings.analyses import StoredAnalysis
from beatfold.store.recordings.catalog import StoredRecording
from ingest_api.access import Reader, VisibleRecording
from ingest_api.dependencies import Paging, TimeRange, Transaction
from ingest_api.exports import signals
from ingest_api.openapi import file_response

router = APIRouter(prefix="/v1/recordings", tags=["Recordings"])


class RecordingResult(StoredRecording):
    """A recording with its current result. The fields from `accepted` on are null until it has one."""

    state: Literal["queued", "analysed", "parked"] = Field(
        description="`queued` during a reanalysis too. `parked`: its analysis failed, and waits for a retry."
    )
    error: str | None = Field(description="Why it is parked.")
    accepted: bool | None = Field(None, description="The final verdict.")
    rejection: Rejection | None = None
    overridden: bool | None = None
    findings: tuple[Finding, ...] | None = None
    ventricular_beats_s: tuple[float, ...] | None = None
    markers: Markers | None = None
    series: str | None = None
    analysis_id: int | None = None


@router.get("")
def list_recordings(
    caller: Reader,
    span: TimeRange,
    paging: Paging,
    connection: Transaction,
    study: Name | None = None,
    group: Name | None = None,
    animal: Name | None = None,
    implant: Name | None = None,
    gateway: Name | None = None,
    accepted: Annotated[
        bool | None, Query(description="The final verdict. Leaves out those not analysed yet.")
    ] = None,
    reason: Annotated[Reason | None, Query(description="Only those that were rejected for this.")] = None,
    withdrawn: Annotated[
        bool, Query(description="List the withdrawn ones, in place of those that count.")
    ] = False,
    repeats: Annotated[
        bool, Query(description="Only those whose samples count twice in their study.")
    ] = False,
    unassigned: Annotated[bool, Query(description="Only those that belong to no animal.")] = False,
    conflicts: Annotated[bool, Query(description="Only those whose origin has several contents.")] = False,
    order: Literal["oldest", "newest"] = "oldest",
) -> Page[StoredRecording]:
    """In order of recording time, whether analysed or not."""
    return catalog.page(
        connection,
        paging,
        within=caller.studies,
        study=study,
        group=group,
        animal=animal,
        implant=implant,
        gateway=gateway,
        accepted=accepted,
        reason=reason and reason.value,
        withdrawn=withdrawn,
        repeats=repeats,
        unassigned=unassigned,
        conflicts=conflicts,
        start=span.start,
        end=span.end,
        newest_first=order == "newest",
    )


@router.get("/{recording_id}")
def get_recording(recording: VisibleRecording, connection: Transaction) -> RecordingResult:
    # In this order, a worker that finishes in between cannot make it "analysed" with no result.
    work = outbox.state_of(connection, recording.id)
    entry = verdicts.entry(connection, recording.id)

    state = "analysed" if work is None else "parked" if work.parked else "queued"
    error = work.error if work and work.parked else None
    rhythm = {}
    if entry:
        analysis = analyses.get(connection, entry.analysis_id).analysis
        rhythm = {"findings": analysis.findings, "ventricular_beats_s": analysis.ventricular_beats_s}
    return RecordingResult.model_validate(
        {**dict(entry or ()), **rhythm, **dict(recording), "state": state, "error": error}
    )


@router.get("/{recording_id}/analyses")
def list_analyses(
    recording: VisibleRecording, paging: Paging, connection: Transaction
) -> Page[StoredAnalysis]:
    """Every analysis that was ever made of it, with its settings and beat times."""
    return analyses.page(connection, paging, recording.id)


@router.get(
    "/{recording_id}/container",
    response_class=Response,
    responses=file_response(container.MEDIA_TYPE, "The upload, byte for byte."),
)
def get_container(recording: VisibleRecording, connection: Transaction) -> Response:
    return signals.container_download(connection, recording)


@router.get(
    "/{recording_id}/edf",
    response_class=Response,
    responses=file_response(signals.EDF_MEDIA_TYPE, "EDF+, with beats, findings and sounds as annotations."),
)
def get_edf(recording: VisibleRecording, connection: Transaction) -> Response:
    return signals.edf_download(connection, recording)
