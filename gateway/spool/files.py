"""Recordings on their way to the API: one container a file, named by the recording's id.

The folder is the whole state. There is no index to fall out of step with it, and other processes may
add to it. Every method blocks on the disk.
"""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from uuid import UUID

from beatfold.formats import container
from beatfold.recording import Recording
from gateway.spool.disk import UNFINISHED_SUFFIX, move_durably, write_durably
from gateway.spool.folder import DataFolder

REASON_SUFFIX = ".reason"

_PROBE_BYTES = 1 << 20


@dataclass(frozen=True, slots=True)
class Spooled:
    id: UUID
    size: int
    written_at_s: float


class Spool:
    def __init__(self, folder: DataFolder, reserve_bytes: int = 0) -> None:
        self._folder = folder
        self.reserve_bytes = reserve_bytes

    def put(self, recording: Recording) -> None:
        """Once this returns, the recording's source may let go of it. Raises `OSError` otherwise."""
        write_durably(_path(self._folder.spool, recording.id), container.encode(recording))

    def waiting(self) -> list[Spooled]:
        """Oldest first."""
        return _listing(self._folder.spool)

    def holds_at_least(self, count: int) -> bool:
        """Quick however full it is."""
        with os.scandir(self._folder.spool) as entries:
            ours = (entry for entry in entries if entry.name.endswith(container.SUFFIX))
            return len(list(islice(ours, count))) == count

    def read(self, recording_id: UUID) -> bytes:
        return _path(self._folder.spool, recording_id).read_bytes()

    def release(self, recording_id: UUID) -> None:
        """Delete what the API has. Should a power cut undo this, the next upload is a duplicate."""
        _path(self._folder.spool, recording_id).unlink(missing_ok=True)

    def set_aside(self, recording_id: UUID, reason: str) -> None:
        target = _path(self._folder.refused, recording_id)
        # With no room for the reason, the recording must still get out of the others' way.
        with suppress(OSError):
            write_durably(target.with_suffix(REASON_SUFFIX), f"{reason}\n".encode())
        move_durably(_path(self._folder.spool, recording_id), target)

    def refused(self) -> list[Spooled]:
        return _listing(self._folder.refused)

    def reason(self, recording_id: UUID) -> str:
        try:
            path = _path(self._folder.refused, recording_id).with_suffix(REASON_SUFFIX)
            return path.read_text(encoding="utf-8", errors="replace").strip()
        except OSError:
            return "the reason could not be stored"

    def resend(self, recording_id: UUID) -> None:
        """Put a refused recording back in the queue."""
        source = _path(self._folder.refused, recording_id)
        move_durably(source, _path(self._folder.spool, recording_id))
        source.with_suffix(REASON_SUFFIX).unlink(missing_ok=True)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._folder.root).free

    def can_write(self) -> bool:
        """Try it, with about a recording's worth."""
        probe = self._folder.spool / f"probe{UNFINISHED_SUFFIX}"
        try:
            write_durably(probe, bytes(_PROBE_BYTES))
            probe.unlink()
        except OSError:
            return False
        return True

    def has_room(self) -> bool:
        return self.free_bytes() > self.reserve_bytes


def _path(folder: Path, recording_id: UUID) -> Path:
    return folder / f"{recording_id}{container.SUFFIX}"


def _listing(folder: Path) -> list[Spooled]:
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            # A stranger's file is left alone, and one of ours may be gone since it was listed.
            with suppress(ValueError, FileNotFoundError):
                recording_id = UUID(entry.name.removesuffix(container.SUFFIX))
                if entry.name == f"{recording_id}{container.SUFFIX}":
                    details = entry.stat()
                    found.append(Spooled(recording_id, details.st_size, details.st_mtime))
    return sorted(found, key=lambda spooled: spooled.written_at_s)
