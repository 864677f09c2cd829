"""What the demo prints: where to look, and what was found."""

import statistics
import sys
from collections import Counter
from collections.abc import Sequence
from urllib.parse import quote

from rich import box
from rich.console import Console
from rich.table import Table
from sqlalchemy import Connection

from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.history import verdicts
from beatfold.store.history.verdicts import Entry
from beatfold.store.views import herd

_LOG_WIDTH = 200
_ALL = 1_000_000
_MARKERS = {"Heart rate": ("heart_rate_bpm", "{:.0f} bpm"), "Systole": ("systole_ms", "{:.0f} ms")}


def where_to_look(connection: Connection, url: str, token: str) -> str:
    animal = quote(herd.overview(connection, limit=1).members[0].animal, safe="")
    return (
        f"\n  Pages    {url}/sign-in?token={token}\n"
        f"  API      curl -H 'Authorization: Bearer {token}' {url}/v1/animals/{animal}/markers\n"
        f"  Metrics  {url}/metrics\n"
    )


def show_results(connection: Connection) -> None:
    table = Table(
        "Animal",
        box=box.SIMPLE_HEAD,
        caption="Medians of the accepted recordings or, where none was, of what could be measured.",
        caption_justify="left",
    )
    table.columns[0].overflow = "fold"
    for title in ("Accepted", *_MARKERS):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("Note", overflow="fold")

    for member in sorted(herd.overview(connection, limit=_ALL).members, key=lambda member: member.animal):
        entries = verdicts.page(connection, member.animal, limit=_ALL)
        accepted = [entry for entry in entries if entry.accepted]
        medians = [_median(accepted or entries, name, form) for name, form in _MARKERS.values()]
        note = _alerts(member) or ("" if accepted else _commonest_reason(entries))
        table.add_row(member.animal, f"{len(accepted)} of {len(entries)}", *medians, note)

    width = None if sys.stdout.isatty() else _LOG_WIDTH
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def _alerts(member: herd.HerdMember) -> str:
    kinds = (alert.kind for alert in member.alerts if alert.severity is not Severity.EQUIPMENT)
    labels = ", ".join(kind.label.lower() for kind in dict.fromkeys(kinds))
    return labels and f"ALERT: {labels}"


def _median(entries: Sequence[Entry], name: str, form: str) -> str:
    values = [value for entry in entries if (value := getattr(entry.markers, name)) is not None]
    return form.format(statistics.median(values)) if values else "-"


def _commonest_reason(entries: Sequence[Entry]) -> str:
    reasons = Counter(entry.rejection.reason.value for entry in entries if entry.rejection)
    return reasons.most_common(1)[0][0] if reasons else "missing"
