"""Every analysis ever made. The same settings and version give the same result, so each is kept once."""

from datetime import datetime
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, Row, select
from sqlalchemy.dialects.postgresql import insert

from beatfold.analysis.core.result import Analysis
from beatfold.store.db.errors import NotFoundError
from beatfold.store.db.fields import Stored
from beatfold.store.db.paging import Page, PageRequest, fetch_page
from beatfold.store.db.tables.core import analyses


class StoredAnalysis(Stored):
    id: int
    recording_id: UUID
    created_at: datetime
    fingerprint: str = Field(description="Equal for analyses with equal settings.")
    analysis: Analysis = Field(description="Its verdict is that of the recording alone.")


_ADD = insert(analyses).on_conflict_do_nothing().returning(analyses.c.id)


def add(connection: Connection, recording_id: UUID, analysis: Analysis) -> int:
    """Store an analysis unless an equal one is there already, and return the row's id."""
    details = analysis.model_dump(mode="json", exclude={"markers", "version", "accepted"})
    rejection = details.pop("rejection") or {"stage": None, "reason": None, "message": None}
    settings = details.pop("settings")
    key = {
        "recording_id": recording_id,
        "version": analysis.version,
        "fingerprint": analysis.settings.fingerprint,
    }

    columns = {
        **key,
        **rejection,
        "method": analysis.settings.method.value,
        "settings": settings,
        "accepted": analysis.accepted,
        "markers": analysis.markers.model_dump(mode="json", exclude_none=True),
        "details": details,
    }
    added: int | None = connection.scalar(_ADD, columns)
    return added or connection.execute(select(analyses.c.id).filter_by(**key)).scalar_one()


def get(connection: Connection, analysis_id: int) -> StoredAnalysis:
    row = connection.execute(select(analyses).where(analyses.c.id == analysis_id)).first()
    if row is None:
        raise NotFoundError("analysis", analysis_id)
    return build(row)


def page(connection: Connection, request: PageRequest, recording_id: UUID) -> Page[StoredAnalysis]:
    query = select(analyses).where(analyses.c.recording_id == recording_id)
    return fetch_page(connection, query, [analyses.c.id], request, build)


def build(row: Row[*tuple[Any, ...]]) -> StoredAnalysis:
    columns = row._asdict()
    analysis = Analysis.model_validate(
        {**columns, **row.details, "rejection": columns if row.reason else None}
    )
    return StoredAnalysis.model_validate({**columns, "analysis": analysis})
