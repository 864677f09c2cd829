"""Containers as files in a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from beatfold.store.db.errors import StoreOutageError
from beatfold.store.files import sync_folder

# A folder in use is never empty, which tells it from the mount point of a volume that is not mounted.
_FIRST_SUBFOLDER = "000"


class FolderStore:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._synced_subfolders: set[Path] = set()

    def is_set_up(self) -> bool:
        with suppress(OSError), os.scandir(self._root) as entries:
            return any(entries)
        return False

    def set_up(self) -> None:
        with self._outages():
            new = [folder for folder in (self._root, *self._root.parents) if not folder.exists()]
            self._root.mkdir(mode=0o750, parents=True, exist_ok=True)
            (self._root / _FIRST_SUBFOLDER).mkdir(exist_ok=True)
            for folder in (self._root, *(each.parent for each in new)):
                sync_folder(folder)

    def put(self, key: str, content: bytes) -> None:
        # No rename is needed: nothing refers to the key until this has returned.
        path = self._root / key
        with self._outages():
            if path.parent not in self._synced_subfolders or not path.parent.is_dir():
                self._require_set_up()
                path.parent.mkdir(exist_ok=True)
                sync_folder(self._root)
                self._synced_subfolders.add(path.parent)

            with path.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            sync_folder(path.parent)

    def get(self, key: str) -> bytes | None:
        with self._outages(), suppress(FileNotFoundError):
            return (self._root / key).read_bytes()
        self._require_set_up()
        return None

    def size(self, key: str) -> int | None:
        with self._outages(), suppress(FileNotFoundError):
            return (self._root / key).stat().st_size
        self._require_set_up()
        return None

    def delete(self, key: str) -> None:
        self._require_set_up()
        with self._outages(), suppress(FileNotFoundError):
            (self._root / key).unlink()
            sync_folder((self._root / key).parent)

    def keys(self) -> Iterator[str]:
        self._require_set_up()
        with self._outages():
            yield from (path.relative_to(self._root).as_posix() for path in self._root.glob("???/*"))

    def _require_set_up(self) -> None:
        if not self.is_set_up():
            raise StoreOutageError(
                f"the samples' folder {self._root} is missing, empty or unreadable; is its volume mounted?"
            )

    @contextmanager
    def _outages(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreOutageError(
                f"cannot use the samples' folder {self._root}: {error.strerror}"
            ) from error
