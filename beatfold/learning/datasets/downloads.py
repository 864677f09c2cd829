"""Finds PhysioNet's files in a folder, however its databases were downloaded and unpacked."""

import os
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path

from beatfold.errors import FormatError


class MissingDownloadError(FormatError):
    """A database that a set needs is not in the folder."""


class Downloads:
    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise FormatError(f"{folder} is not a folder")
        self._paths: dict[str, list[Path]] = defaultdict(list)
        for parent, _, names in os.walk(folder, followlinks=True):
            for name in names:
                self._paths[name].append(Path(parent, name))

    def find(self, pattern: str, database: str, *, beside: str | None = None) -> list[Path]:
        """One file of each name whose path ends like `pattern`. With `beside`, it needs such a twin."""
        found = []
        for name in sorted(filter(lambda name: fnmatchcase(name, pattern.rpartition("/")[2]), self._paths)):
            paths = (path for path in sorted(self._paths[name]) if path.match(pattern))
            found += [path for path in paths if beside is None or path.with_suffix(beside).exists()][:1]
        if not found:
            raise MissingDownloadError(f"it needs {database}, and no file is like {pattern}")
        return found
