"""Markers as CSV that a spreadsheet opens without running any of it."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain
from typing import Annotated, Any, Literal, TypeVar

from fastapi import Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from sqlalchemy import Connection, Engine

from beatfold.analysis.core.markers import MARKERS
from beatfold.formats.spreadsheet import cell
from beatfold.store.db.paging import Page, PageRequest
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
    "findings",
)

_ROWS_A_QUERY = 1000
FIRST_BATCH = PageRequest(_ROWS_A_QUERY)

# For a route that answers with JSON or with CSV.
Format = Annotated[Literal["json", "csv"], Query(alias="format", description="CSV is not paged.")]
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {MEDIA_TYPE: {"schema": {"type": "string"}}}}}

Fields = Mapping[str, Any]
Item = TypeVar("Item", bound=BaseModel)


def markers_csv(
    engine: Engine, animal: Animal, *, start: datetime | None = None, end: datetime | None = None
) -> StreamingResponse:
    """Every analysed recording in the range, however many. A slow reader holds no connection."""

    def batches() -> Iterator[list[Fields]]:
        after = None
        while True:
            with engine.connect() as connection:
                batch = verdicts.page(
                    connection, animal.id, start=start, end=end, after=after, limit=_ROWS_A_QUERY
                )
                simulated = catalog.simulated(connection, [entry.recording_id for entry in batch])
            yield [_row(entry, animal.simulated or entry.recording_id in simulated) for entry in batch]
            if len(batch) < _ROWS_A_QUERY:
                return
            after = (batch[-1].recorded_at, batch[-1].recording_id)

    return as_csv(f"{animal.id}-markers", COLUMNS, batches())


def paged_csv(
    engine: Engine,
    name: str,
    kind: type[Item],
    first: Page[Item],
    page_of: Callable[[Connection, PageRequest], Page[Item]],
) -> StreamingResponse:
    """All pages of a list. The caller fetches the first, so that a refusal comes before any row."""

    def batches() -> Iterator[list[Fields]]:
        page = first
        while True:
            yield [item.model_dump(mode="json") for item in page.items]
            if page.next is None:
                return
            with engine.connect() as connection:
                page = page_of(connection, replace(FIRST_BATCH, cursor=page.next))

    return as_csv(name, list(kind.model_fields), batches())


def as_csv(name: str, columns: Sequence[str], batches: Iterable[Iterable[Fields]]) -> StreamingResponse:
    """A list in a field becomes one cell, with spaces between its items."""

    def cells(fields: Fields) -> list[object]:
        values = (fields[column] for column in columns)
        return [cell(" ".join(value) if isinstance(value, list) else value) for value in values]

    lines = chain([_lines([columns])], (_lines(map(cells, batch)) for batch in batches))
    return StreamingResponse(lines, media_type=MEDIA_TYPE, headers=attachment(name, ".csv"))


def _row(entry: Entry, is_simulated: bool) -> Fields:
    fields = entry.model_dump(mode="json")
    rejection = fields["rejection"] or {}
    fields |= fields["markers"] | {
        "simulated": is_simulated,
        "rejection": rejection.get("reason"),
        "rejection_stage": rejection.get("stage"),
        "rejection_message": rejection.get("message"),
    }
    return fields


def _lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
