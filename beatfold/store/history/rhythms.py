"""What the history keeps of an analysis's rhythm: its findings, and its share of ventricular beats."""

from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import Connection, Row, exists, func, select

from beatfold.analysis.core.findings import Finding
from beatfold.longitudinal.rows import Extent, extents_of, share_of_beats
from beatfold.store.db.tables.core import analyses, reviews
from beatfold.store.db.tables.history import history

COLUMNS = (
    analyses.c.details["findings"].label("findings"),
    func.jsonb_array_length(analyses.c.details["beats_s"]).label("beat_count"),
    analyses.c.details["ventricular_beats_s"].label("ventricular_beats_s"),
    exists()
    .where(
        reviews.c.recording_id == analyses.c.recording_id,
        reviews.c.analysis_id == analyses.c.id,
        reviews.c.outcome == "findings_dismissed",
    )
    .label("is_dismissed"),
)


class RecordedFindings(NamedTuple):
    recording_id: UUID
    recorded_at: datetime
    findings: dict[str, Extent]


def history_columns(analysis: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    """From a row that has `COLUMNS`. The analyses of the first release looked for neither, and give nulls."""
    if analysis.is_dismissed:  # a person has judged the findings to be artefacts
        return {"findings": None, "ventricular_share": None}

    extents = extents_of(map(Finding.model_validate, analysis.findings or ()))
    ventricular = analysis.ventricular_beats_s
    share = None if ventricular is None else share_of_beats(len(ventricular), analysis.beat_count)
    return {"findings": extents or None, "ventricular_share": share}


def stored_extents(stored: dict[str, Any] | None) -> dict[str, Extent]:
    """From the column `findings`."""
    return {kind: Extent(*extent) for kind, extent in stored.items()} if stored else {}


def findings_between(
    connection: Connection, animal_id: str, start: datetime, end: datetime
) -> list[RecordedFindings]:
    """The animal's recordings that have a finding, in order of time."""
    query = select(*history.c["recording_id", "recorded_at", "findings"]).where(
        history.c.animal_id == animal_id,
        history.c.recorded_at >= start,
        history.c.recorded_at < end,
        history.c.findings.is_not(None),
    )
    rows = connection.execute(query.order_by(history.c.recorded_at))
    return [RecordedFindings(row.recording_id, row.recorded_at, stored_extents(row.findings)) for row in rows]
