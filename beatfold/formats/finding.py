"""Which files make up which recording."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from beatfold.errors import BeatfoldError
from beatfold.formats.kinds import sensor_named, words_of
from beatfold.formats.wfdb_header import NO_FILE, read_header
from beatfold.recording import ChannelKind

PathLike = str | os.PathLike[str]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
SUFFIXES = (".beatfold", ".edf", ".bdf", ".hea", ".acq", ".mat", ".wav", ".flac", ".sbem", *TABLE_SUFFIXES)

# The text files that lie beside recordings, and are none.
_PAPERWORK = frozenset(("readme", "license", "licence", "copying", "notes", "records", "changes", "sha"))


@dataclass(frozen=True)
class FileSet:
    """One recording: one file, or a file for each sensor. `name` is its first path as it was given."""

    name: str
    paths: tuple[Path, ...]

    @property
    def path(self) -> Path:
        return self.paths[0]

    def all_files(self) -> list[Path]:
        """`paths`, with the signal files and segments that a WFDB header names, present or not."""
        return [file for path in self.paths for file in (path, *_named_by(path))]


def find_recordings(*given: PathLike, recursive: bool = True) -> list[FileSet]:
    """The recordings in these files and folders, in the order given and by name within a folder.

    A file that was named is always listed, so that reading it tells what is wrong with it. In a folder,
    hidden files, other kinds of file and the parts of a WFDB record are passed over.
    """
    found: list[FileSet] = []
    for path in given:
        name = os.fspath(path)
        if os.path.isdir(name):  # noqa: PTH112 (unlike Path's, it never raises)
            found += _in_folder(name, recursive)
        else:
            found += [FileSet(name, (file,)) for file in _meant_by(Path(name))]
    return _join_sensors(_without_repeated_records(found))


def _in_folder(folder: str, recursive: bool) -> Iterator[FileSet]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if recursive and not is_hidden(name))
        paths = [Path(parent, name) for name in sorted(names) if not is_hidden(name)]
        parts = {part for path in paths for part in _named_by(path)}

        for path in paths:
            if path.suffix.lower() in SUFFIXES and path not in parts and not _is_paperwork(path):
                yield FileSet(os.path.join(parent, path.name), (path,))  # noqa: PTH118 (keeps a leading ./)


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))  # ~$ is Excel's lock on an open workbook


def _is_paperwork(path: Path) -> bool:
    return path.suffix.lower() == ".txt" and not _PAPERWORK.isdisjoint(words_of(path.stem)[:1])


def _named_by(path: Path, *, is_segment: bool = False) -> list[Path]:
    if path.suffix.lower() != ".hea" or not path.is_file():
        return []
    try:
        header = read_header(path)
    except (BeatfoldError, OSError):
        return []

    files = [path.with_name(line.file_name) for line in header.signals if line.file_name != NO_FILE]
    for segment in () if is_segment else header.segments:
        if segment.name != NO_FILE:
            segment_path = path.with_name(f"{segment.name}.hea")
            files += [segment_path, *_named_by(segment_path, is_segment=True)]
    return [file for file in dict.fromkeys(files) if file != path]


def _meant_by(path: Path) -> list[Path]:
    """A WFDB record goes by its signal file or its bare name too, and sensors' files by their stem."""
    with suppress(OSError, ValueError):
        if path.suffix.lower() in (".dat", ".mat") and path.exists():
            if path.with_suffix(".hea").is_file():
                return [path.with_suffix(".hea")]
            return [header for header in sorted(path.parent.glob("*.hea")) if path in _named_by(header)][
                :1
            ] or [path]

        if not path.exists():
            if (header := path.with_name(f"{path.name}.hea")).is_file():
                return [header]
            key = (path.parent, tuple(words_of(path.name)))
            return sorted(file for file in path.parent.iterdir() if _sensor_key(file) == key) or [path]
    return [path]


def _without_repeated_records(found: list[FileSet]) -> Iterator[FileSet]:
    """`100.*` names one record by its header and by its signal file."""
    names: dict[Path, str] = {}
    for files in found:
        if files.path.suffix != ".hea" or names.setdefault(files.path, files.name) == files.name:
            yield files


def _sensor_key(path: Path) -> tuple[Path, tuple[str, ...]] | None:
    """What `pig1_ecg.csv` and `pig1_acc.csv` have in common."""
    words = words_of(path.stem)
    rest = tuple(word for word in words if not sensor_named(word))
    is_one_sensor = path.suffix.lower() in TABLE_SUFFIXES and len(rest) == len(words) - 1
    return (path.parent, rest) if is_one_sensor else None


def _join_sensors(found: Iterable[FileSet]) -> list[FileSet]:
    joined: list[FileSet] = []
    places: dict[object, int] = {}
    for files in found:
        key = _sensor_key(files.path)
        place = places.setdefault((key, files.path.suffix.lower()), len(joined)) if key else len(joined)
        if place < len(joined) and _sensors(files).isdisjoint(_sensors(joined[place])):
            joined[place] = FileSet(joined[place].name, (*joined[place].paths, files.path))
        else:
            joined.append(files)
    return joined


def _sensors(files: FileSet) -> set[ChannelKind]:
    return {kind for path in files.paths for word in words_of(path.stem) if (kind := sensor_named(word))}
