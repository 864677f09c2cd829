"""Results for people: every marker of one recording, or a row for each of many."""

from collections.abc import Iterator, Sequence
from typing import Any

from beatfold.analysis.core.findings import kinds_of
from beatfold.analysis.core.markers import MARKERS, shown_in
from beatfold.analysis.core.markers.pressure import PressureMarkers
from beatfold.plots.findings import shown_findings
from beatfold.plots.readings import readings
from beatfold.terminal import printable
from beatfold_cli.analysing.windows import WindowResult

_COLUMNS = {name: MARKERS[name].heading for name in shown_in("table")}
_MIN_COLUMN_WIDTH = 8
_MAX_NAME_WIDTH = 44


class ResultTable:
    """Gives each row as its result arrives, so the widths come from the files' names alone."""

    def __init__(self, names: Sequence[str]) -> None:
        self._is_one_file = len(names) == 1
        self._name_width = min(max([len("File"), *map(len, names)]), _MAX_NAME_WIDTH)
        self._rows = self._accepted = self._with_findings = 0

    def lines(self, result: WindowResult) -> Iterator[str]:
        if self._is_one_file and result.position.is_whole:
            yield from _details(result)
        else:
            if not self._rows:
                yield self._row("File", "Start", list(_COLUMNS.values()), "Unit", "Verdict")
            self._rows += 1
            self._accepted += result.rejection is None

            shown = readings(result.markers)
            values = [shown[name].value if name in shown else "-" for name in _COLUMNS]
            verdict = f"rejected: {result.rejection.reason}" if result.rejection else "accepted"
            if kinds := kinds_of(result.findings):
                verdict += f"; {', '.join(kind.label for kind in kinds)}"
                self._with_findings += 1
            start = clock_time(result.position.span.start_s)
            yield self._row(
                result.position.source, start, values, result.markers.amplitude_unit or "", verdict
            )

            if pressures := [
                shown[name] for name in PressureMarkers.model_fields if name in shown and MARKERS[name].shown
            ]:
                yield "  " + ", ".join(f"{one.title} {one.value} {one.unit}" for one in pressures)

        if result.comparison:
            figures = _flat(result.comparison.model_dump(exclude={"channel", "kind"}, exclude_none=True))
            yield printable(f"  Against {result.comparison.channel}: {', '.join(figures)}")

    def summary(self) -> Iterator[str]:
        if self._rows:
            found = f", {self._with_findings} with findings" if self._with_findings else ""
            yield f"\n{self._accepted} of {self._rows} accepted{found}. --json and --csv give every marker."

    def _row(self, name: str, start: str, values: list[str], unit: str, verdict: str) -> str:
        name = printable(name)
        if len(name) > self._name_width:
            name = "..." + name[3 - self._name_width :]
        titles = _COLUMNS.values()
        cells = (
            value.rjust(max(len(title), _MIN_COLUMN_WIDTH))
            for value, title in zip(values, titles, strict=True)
        )
        return f"{name:{self._name_width}}  {start:>8}  {'  '.join(cells)}  {unit:6}  {verdict}"


def clock_time(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _details(result: WindowResult) -> Iterator[str]:
    verdict = "accepted"
    if rejection := result.rejection:
        verdict = f"rejected ({rejection.reason}). {rejection.message}"
    yield printable(f"{result.position.source}: {verdict}")
    for finding in shown_findings(result.findings):
        label = "Urgent finding" if finding.is_urgent else "Finding"
        yield f"  {label}: {finding.title.lower()}, {finding.when}"

    shown = readings(result.markers).values()
    width = max((len(reading.title) for reading in shown), default=0)
    for reading in shown:
        yield f"  {reading.title:{width}}  {reading.value:>9} {reading.unit}".rstrip()


def _flat(fields: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name} {value:.4g}" if isinstance(value, float) else f"{prefix}{name} {value}"
