"""Results for programs: lines of JSON, and rows of CSV."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from beatfold.analysis.core.findings import kinds_of
from beatfold.analysis.core.markers import MARKERS
from beatfold.formats.spreadsheet import cell
from beatfold.recording import ChannelKind
from beatfold_cli.analysing.windows import WindowResult

CSV_COLUMNS = (
    "source",
    "start_s",
    "duration_s",
    "recorded_at",
    "time_uncertain",
    "accepted",
    "rejection",
    *MARKERS,
    "rejection_stage",
    "rejection_message",
    "findings",
    "ventricular_beats",
)


def json_line(result: WindowResult) -> str:
    return json.dumps(_fields(result), separators=(",", ":"))


def csv_header() -> str:
    return _csv_line(CSV_COLUMNS)


def csv_line(result: WindowResult) -> str:
    fields = _fields(result)
    rejection = fields["rejection"] or {}
    fields |= fields["markers"] | {
        "findings": " ".join(kinds_of(result.findings)),
        "ventricular_beats": len(result.ventricular_beats_s)
        if result.beat_source is ChannelKind.ECG
        else None,
        "rejection": rejection.get("reason"),
        "rejection_stage": rejection.get("stage"),
        "rejection_message": rejection.get("message"),
    }
    return _csv_line(cell(fields[column]) for column in CSV_COLUMNS)


def _fields(result: WindowResult) -> dict[str, Any]:
    span = result.position.span
    fields = {
        "source": result.position.source,
        "start_s": span.start_s,
        "duration_s": round(span.end_s - span.start_s, 6),
        "recorded_at": result.recorded_at and result.recorded_at.isoformat(),
        "time_uncertain": result.time_uncertain,
        "accepted": result.rejection is None,
        "rejection": result.rejection and result.rejection.model_dump(mode="json"),
        "beat_source": result.beat_source,
        "beats_s": result.beats_s,
        "ventricular_beats_s": result.ventricular_beats_s,
        "findings": [finding.model_dump(mode="json") for finding in result.findings],
        "markers": result.markers.model_dump(mode="json"),
    }
    return fields | ({"reference": result.comparison.model_dump(mode="json")} if result.comparison else {})


def _csv_line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n")
