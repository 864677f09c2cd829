"""A lab's folder of recordings and its table of labels, as a cohort."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from beatfold.errors import FormatError, LimitError
from beatfold.formats.finding import FileSet, find_recordings
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording
from beatfold.formats.tables import MAX_TABLE_BYTES, column_name, read_table
from beatfold.learning.cohort import Cohort, CohortMember, animal_key, plain_label
from beatfold.learning.progress import Progress, silent
from beatfold.recording import Recording

TABLE_NAMES = ("labels.csv", "labels.tsv", "labels.xlsx", "reference.jsonl")

# The names that each column may have; the first is the one in the docs.
FILE = ("file", "record", "recording", "filename", "file_name", "path")
ANIMAL = ("animal", "animal_id", "subject", "pig")
LABEL = ("label", "class", "group", "condition", "diagnosis")
SYSTOLE = ("systole_ms", "reference_systole_ms", "reference_ms", "systole", "systole_msec")
SYSTOLE_IN_SECONDS = ("systole_s", "systole_sec", "reference_systole_s", "reference_s")

# From a mouse's to a sleeping person's. It also catches a column in seconds.
_SYSTOLE_RANGE_MS = (10.0, 1000.0)


@dataclass(frozen=True)
class _Row:
    place: str  # the table and line, for messages
    file: str
    animal: str
    label: str
    systole_ms: float | None


def read_cohort(
    folders: Sequence[Path],
    table: Path | None = None,
    *,
    label_column: str | None = None,
    options: ReadOptions | None = None,
    progress: Progress = silent,
) -> Cohort:
    """Without `table`, each folder has its own. Every file is opened now, to find a bad one early."""
    options = options or ReadOptions()
    for folder in folders:
        if not folder.is_dir():
            raise FormatError(f"{folder} is not a folder")

    matched: dict[Path, tuple[_Row, FileSet]] = {}
    for group in [folders] if table else [[folder] for folder in folders]:
        index = _index(group)
        for row in _rows(table or _own_table(group[0]), label_column, options):
            files = _match(row, index, group)
            earlier, _ = matched.setdefault(files.path.resolve(), (row, files))
            if earlier is not row:
                raise FormatError(f"{row.place}: {row.file!r} is listed twice; see {earlier.place}")

    members, simulated = [], set()
    spellings: dict[tuple[str, ...], str] = {}
    for row, files in progress(matched.values(), "Checking files", len(matched)):
        simulated.add(open_recording(files, options).outline.simulated)
        animal = spellings.setdefault(animal_key(row.animal), row.animal)
        label = plain_label(row.label) or None
        members.append(CohortMember(row.file, animal, partial(_read, files, options), label, row.systole_ms))

    source = f"The recordings in {', '.join(folder.resolve().name for folder in folders)}"
    if len(simulated) == 2:
        return Cohort(source, tuple(members), "mixed")
    return Cohort(source, tuple(members), "simulated" if True in simulated else "real")


def _read(files: FileSet, options: ReadOptions) -> Recording:
    return open_recording(files, options).read()


def _own_table(folder: Path) -> Path:
    for name in TABLE_NAMES:
        if (folder / name).is_file():
            return folder / name
    raise FormatError(f"{folder} has no labels.csv; name a table of labels with --labels")


def _rows(table: Path, label_column: str | None, options: ReadOptions) -> list[_Row]:
    labels = (column_name(label_column),) if label_column else LABEL
    if table.suffix.lower() == ".jsonl":
        rows = list(_json_rows(table, labels))
    else:
        rows = list(_table_rows(table, labels, options))
    if not rows:
        raise FormatError(f"{table} lists no recordings")
    if label_column and not any(row.label for row in rows):
        raise FormatError(f"{table} has no values in a column named {label_column!r}")

    low_ms, high_ms = _SYSTOLE_RANGE_MS
    for row in rows:
        if not (row.file and row.animal):
            raise FormatError(f"{row.place}: the {'animal' if row.file else 'file'} is blank")
        if row.systole_ms is not None and not low_ms <= row.systole_ms <= high_ms:
            raise FormatError(
                f"{row.place}: the systole is {row.systole_ms:g}; "
                f"expected {low_ms:g} to {high_ms:g} ms, or a blank"
            )
    return rows


def _table_rows(path: Path, labels: Sequence[str], options: ReadOptions) -> Iterator[_Row]:
    table = read_table(path, [FILE, ANIMAL], options)
    label = next((name for name in labels if name in table.columns), None)
    systole = next((name for name in SYSTOLE if name in table.columns), None)
    in_seconds = next((name for name in SYSTOLE_IN_SECONDS if name in table.columns), None)
    for row in table.rows:
        systole_ms = row.number(systole) if systole else None
        if in_seconds and not systole and (systole_s := row.number(in_seconds)) is not None:
            systole_ms = 1000 * systole_s
        yield _Row(
            f"{path}: line {row.line}",
            row.text(FILE[0]),
            row.text(ANIMAL[0]),
            row.text(label) if label else "",
            systole_ms,
        )


def _json_rows(path: Path, labels: Sequence[str]) -> Iterator[_Row]:
    try:
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise LimitError(f"{path} is larger than the limit of {MAX_TABLE_BYTES} bytes for a table")
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from None

    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            cells = {
                column_name(name): value for name, value in json.loads(line).items() if value is not None
            }
            file, animal, label, systole = (
                next((str(cells[name]).strip() for name in names if name in cells), "")
                for names in (FILE, ANIMAL, labels, SYSTOLE)
            )
            systole_ms = float(systole) if systole else None
        except (ValueError, AttributeError, RecursionError):
            raise FormatError(
                f"{path}: line {number}: expected a JSON object, with a number as its systole"
            ) from None
        yield _Row(f"{path}: line {number}", file, animal, label, systole_ms)


def _index(folders: Sequence[Path]) -> dict[str, list[FileSet]]:
    """Each recording under its path in the folder and under its name, both with and without the suffix."""
    index = defaultdict(list)
    for folder in folders:
        for files in find_recordings(folder):
            paths = [path.relative_to(folder) for path in files.paths]
            spellings = [(path, path.with_suffix(""), Path(path.name), Path(path.stem)) for path in paths]
            for key in {spelling.as_posix().casefold() for each in spellings for spelling in each}:
                index[key].append(files)
    return index


def _match(row: _Row, index: dict[str, list[FileSet]], folders: Sequence[Path]) -> FileSet:
    name = row.file.replace("\\", "/").removeprefix("./")
    found = index.get(name.casefold(), [])
    if len(found) != 1 and "\0" not in name:
        # The exact path settles a name that several share, and finds what goes by another of its files.
        exact = [files for folder in folders for files in find_recordings(folder / name)]
        found = [files for files in exact if os.path.isfile(files.path)] or found  # noqa: PTH113 (never raises)

    if not found:
        raise FormatError(
            f"{row.place}: there is no recording {row.file!r} in {', '.join(map(str, folders))}"
        )
    if len(found) > 1:
        raise FormatError(
            f"{row.place}: {row.file!r} could be {found[0].name} or {found[1].name}; give its path"
        )
    return found[0]
