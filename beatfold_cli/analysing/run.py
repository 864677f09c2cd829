"""One run of `beatfold analyze`, from its paths to its outputs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from beatfold.analysis.explanation import Explanation
from beatfold.errors import SettingsError
from beatfold.formats.finding import FileSet
from beatfold.formats.options import ReadOptions
from beatfold.formats.source import naming
from beatfold.plots.report import page
from beatfold_cli.analysing import records
from beatfold_cli.analysing.pool import in_order
from beatfold_cli.analysing.table import ResultTable, clock_time
from beatfold_cli.analysing.windows import Failure, WindowAnalyser, WindowResult, jobs, stitched
from beatfold_cli.screen import Screen

STDOUT = Path("-")


@dataclass(frozen=True)
class Outputs:
    """Stdout has the table for people, unless it has the JSON or the CSV."""

    as_json: bool
    csv: Path | None
    report: Path | None

    def __post_init__(self) -> None:
        if self.as_json and self.csv == STDOUT:
            raise SettingsError("--json and --csv - would both write to stdout; give --csv a file")
        _check_replaceable("--csv", self.csv, b"source,start_s,")
        _check_replaceable("--report", self.report, b"<!doctype html")


def run(
    paths: list[str], options: ReadOptions, analyser: WindowAnalyser, outputs: Outputs, processes: int
) -> None:
    with Screen() as screen, ExitStack() as stack:
        # An earlier run may have left its CSV among the recordings.
        own_csv = outputs.csv and outputs.csv.absolute()
        found = [
            files for files in screen.find(paths) if files.path.absolute() != own_csv or files.name in paths
        ]

        write_csv: Callable[[str], None] | None = None
        if outputs.csv:
            write_csv = screen.result if outputs.csv == STDOUT else _writer(outputs.csv, stack)
            write_csv(records.csv_header())
        write_report = _writer(outputs.report, stack) if outputs.report else None
        table = (
            None if outputs.as_json or outputs.csv == STDOUT else ResultTable([files.name for files in found])
        )

        def written(result: WindowResult) -> WindowResult:
            if write_csv:
                write_csv(records.csv_line(result))
            if outputs.as_json:
                screen.result(records.json_line(result))
            for line in table.lines(result) if table else ():
                screen.result(line)
            screen.show_progress(result.position.source, result.position.share_done)
            return result

        results = map(written, _results(found, options, analyser, processes, screen))
        if write_report:
            title = Path(found[0].name).name if len(found) == 1 else f"{len(found)} recordings"
            write_report(page(_explained(results), title))
        deque(results, maxlen=0)

        for line in table.summary() if table else ():
            screen.result(line)


def _results(
    found: list[FileSet], options: ReadOptions, analyser: WindowAnalyser, processes: int, screen: Screen
) -> Iterator[WindowResult]:
    if found:
        screen.show_progress(f"Reading {found[0].name}", 0.0)

    for outcome in stitched(in_order(analyser, jobs(found, options, analyser.reference_channel), processes)):
        if isinstance(outcome, Failure):
            screen.fail(outcome.message)
            continue
        for note in outcome.position.notes:
            screen.remark(f"{outcome.position.source}: {note}")
        yield outcome


def _explained(results: Iterable[WindowResult]) -> Iterator[tuple[str, Explanation]]:
    for result in results:
        assert result.explanation
        at = "" if result.position.is_whole else f" at {clock_time(result.position.span.start_s)}"
        yield result.position.source + at, result.explanation


def _writer(path: Path, stack: ExitStack) -> Callable[[str], None]:
    """Opens the file now, so that a wrong path is told before the work. Gives what writes a line to it."""
    with naming(str(path)):
        file = stack.enter_context(path.open("wb", buffering=0))

    def write(line: str) -> None:
        data = memoryview(f"{line}\r\n".encode(errors="backslashreplace"))
        with naming(str(path)):
            while data:
                data = data[file.write(data) :]

    return write


def _check_replaceable(flag: str, path: Path | None, own_start: bytes) -> None:
    """In `--csv a.csv b.csv`, the first recording must not be taken for the output and lost."""
    if path is None or path == STDOUT:
        return
    with naming(str(path)):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(own_start))
            if start and start.lower() != own_start:
                raise SettingsError(
                    f"{flag} would replace it, and it is no earlier output; name another file"
                )
