"""Writing files that survive a power cut."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from beatfold.errors import BeatfoldError


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on disk. Syncing a file does not do that for its own name."""
    if os.name == "nt":  # Windows cannot open a folder, and journals its names
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that only its owner can read. It appears when the block succeeds, and replaces no other."""
    try:
        if os.path.lexists(path):
            raise FileExistsError

        descriptor, name = tempfile.mkstemp(prefix=".beatfold-", suffix=".unfinished", dir=path.parent)
        try:
            with os.fdopen(descriptor, "w+b") as file:
                yield file
                file.flush()
                os.fsync(descriptor)
            _rename_to_new(Path(name), path)
        finally:
            Path(name).unlink(missing_ok=True)
        sync_folder(path.parent)
    except FileExistsError:
        raise BeatfoldError(f"{path} exists already; give a new file's name") from None
    except OSError as error:
        raise BeatfoldError(f"cannot write {path}: {error.strerror}") from error


def _rename_to_new(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except FileExistsError:
        raise
    except OSError:
        # FAT and some network file systems have no hard links. There the name is claimed first.
        target.touch(mode=0o600, exist_ok=False)
        source.replace(target)
