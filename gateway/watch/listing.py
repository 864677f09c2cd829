"""Lists the watched folder. Links to folders are followed, and what cannot be read is named. It blocks."""

import hashlib
import os
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from beatfold.formats.finding import SUFFIXES, FileSet, find_recordings, is_hidden
from gateway.settings import GatewaySettings

# A file's size and modification time in ns, or None if it cannot be seen.
Version = tuple[int, int] | None

# The file system's own, at the top of a disk. Only root may read it.
_LOST_AND_FOUND = "lost+found"


@dataclass(frozen=True)
class Export:
    """One version of one recording's files. Any change to them gives another `signature`."""

    files: FileSet
    animal: str | None
    versions: dict[str, Version]  # by path below the watched folder

    @property
    def signature(self) -> str:
        return hashlib.sha256(ascii((self.animal, list(self.versions.items()))).encode()).hexdigest()[:32]

    @property
    def modified_ns(self) -> int:
        return max((version[1] for version in self.versions.values() if version), default=0)


@dataclass
class Listing:
    exports: list[Export] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def list_exports(root: Path, settings: GatewaySettings) -> Listing:
    """Raises `OSError` if the watched folder itself cannot be read."""
    listing = Listing()
    for folder in _folders(root, settings, listing.problems):
        for files in find_recordings(folder, recursive=False):
            versions = {str(path.relative_to(root)): version_of(path) for path in files.all_files()}
            listing.exports.append(Export(files, animal_of(files.path.relative_to(root), settings), versions))
    return listing


def animal_of(relative: Path, settings: GatewaySettings) -> str | None:
    """Never a guess: a recording filed under the wrong animal is worse than one that waits."""
    if settings.watch_animal is not None:
        return settings.watch_animal
    if settings.watch_animal_pattern is not None:
        found = settings.watch_animal_pattern.search(relative.as_posix())
        return (found[1] or None) if found else None
    return relative.parts[0] if len(relative.parts) > 1 else None


def version_of(path: Path) -> Version:
    try:
        details = path.stat()
    except OSError:
        return None
    return details.st_size, details.st_mtime_ns


def _folders(root: Path, settings: GatewaySettings, problems: list[str]) -> Iterator[Path]:
    """Each folder once. Links come last, so that a folder goes by its real name if it has one here."""
    real, linked = deque([root]), deque[Path]()
    seen: dict[Path, Path] = {}
    data_dir = Path(os.path.realpath(settings.data_dir))

    while real or linked:
        folder = (real or linked).popleft()
        target = Path(os.path.realpath(folder))
        if target.is_relative_to(data_dir):
            problems.append(f"{folder} leads into the gateway's own data folder, and is passed over")
            continue
        if (first := seen.setdefault(target, folder)) is not folder:
            animals = {animal_of(each.relative_to(root) / "file", settings) for each in (first, folder)}
            if len(animals - {None}) > 1:
                problems.append(f"{folder} is the same folder as {first}, whose animal gets its files")
            continue

        try:
            with os.scandir(folder) as entries:
                found = sorted(entries, key=lambda entry: entry.name)
        except OSError as error:
            if folder is root:
                raise
            problems.append(f"the folder {folder} cannot be read: {error.strerror}")
            continue

        yield folder
        for entry in found:
            if not is_hidden(entry.name) and entry.name != _LOST_AND_FOUND:
                _queue(entry, real, linked, problems)


def _queue(entry: os.DirEntry[str], real: deque[Path], linked: deque[Path], problems: list[str]) -> None:
    try:
        if entry.is_symlink():
            entry.stat()
        if entry.is_dir():
            (linked if entry.is_symlink() else real).append(Path(entry.path))
    except OSError as error:
        # One that is named as a recording is reported when it is read.
        if Path(entry.name).suffix.lower() not in SUFFIXES:
            problems.append(f"the link {entry.path} cannot be followed: {error.strerror}")
