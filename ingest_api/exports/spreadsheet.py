"""Markers as CSV that a spreadsheet opens without running any of it."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain

from fastapi.responses import StreamingResponse
from sqlalchemy import Engine

from beatfold.analysis.core.markers import MARKERS
from beatfold.formats.spreadsheet import cell
from beatfold.store.history import verdicts
from beatfold.store.history.verdicts import Entry
from beatfold.store.recordings import catalog
from beatfold.store.registry.animals import Animal
from ingest_api.exports.downloads import attachment

MEDIA_TYPE = "text/csv"
COLUMNS = (
    "recorded_at",
    "animal",
    "accepted",
    "rejection",
    *MARKERS,
    "rejection_stage",
    "rejection_message",
    "overridden",
    "time_uncertain",
    "simulated",
    "series",
    "recording_id",
    "analysis_id",
)

_ROWS_A_QUERY = 1000


def markers_csv(
    engine: Engine, animal: Animal, *, start: datetime | None = None, end: datetime | None = None
) -> StreamingResponse:
    """Every analysed recording in the range, however many. A slow reader holds no connection."""

    def batches() -> Iterator[str]:
        after = None
        while True:
            with engine.connect() as connection:
                batch = verdicts.page(
                    connection, animal.id, start=start, end=end, after=after, limit=_ROWS_A_QUERY
                )
                simulated = catalog.simulated(connection, [entry.recording_id for entry in batch])
            yield _lines(_row(entry, animal.simulated or entry.recording_id in simulated) for entry in batch)
            if len(batch) < _ROWS_A_QUERY:
                return
            after = (batch[-1].recorded_at, batch[-1].recording_id)

    return StreamingResponse(
        chain([_lines([COLUMNS])], batches()),
        media_type=MEDIA_TYPE,
        headers=attachment(f"{animal.id}-markers", ".csv"),
    )


def _row(entry: Entry, is_simulated: bool) -> list[object]:
    fields = entry.model_dump(mode="json")
    rejection = fields["rejection"] or {}
    fields |= fields["markers"] | {
        "simulated": is_simulated,
        "rejection": rejection.get("reason"),
        "rejection_stage": rejection.get("stage"),
        "rejection_message": rejection.get("message"),
    }
    return [cell(fields[column]) for column in COLUMNS]


def _lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
