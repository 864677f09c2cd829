"""Findings for programs: lines of JSON, and rows of CSV."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from beatfold.analysis.core.markers import MARKERS
from beatfold.formats.spreadsheet import cell
from beatfold_cli.analysing.windows import Finding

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
)


def json_line(finding: Finding) -> str:
    return json.dumps(_fields(finding), separators=(",", ":"))


def csv_header() -> str:
    return _csv_line(CSV_COLUMNS)


def csv_line(finding: Finding) -> str:
    fields = _fields(finding)
    rejection = fields["rejection"] or {}
    fields |= fields["markers"] | {
        "rejection": rejection.get("reason"),
        "rejection_stage": rejection.get("stage"),
        "rejection_message": rejection.get("message"),
    }
    return _csv_line(cell(fields[column]) for column in CSV_COLUMNS)


def _fields(finding: Finding) -> dict[str, Any]:
    span = finding.place.span
    fields = {
        "source": finding.place.source,
        "start_s": span.start_s,
        "duration_s": round(span.end_s - span.start_s, 6),
        "recorded_at": finding.recorded_at and finding.recorded_at.isoformat(),
        "time_uncertain": finding.time_uncertain,
        "accepted": finding.rejection is None,
        "rejection": finding.rejection and finding.rejection.model_dump(mode="json"),
        "beat_source": finding.beat_source,
        "beats_s": finding.beats_s,
        "markers": finding.markers.model_dump(mode="json"),
    }
    return fields | ({"reference": finding.comparison.model_dump(mode="json")} if finding.comparison else {})


def _csv_line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n")
