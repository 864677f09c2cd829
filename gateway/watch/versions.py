"""What was taken of each watched file, so that a more complete version of it can replace that.

A file that changes is not always the same recording: some programs write each new one under one name. So a
version replaces the last only if it is larger, and has the same start or still holds the last one's bytes.
All of this blocks.
"""

import hashlib
import zlib
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from uuid import UUID

from pydantic import AwareDatetime, BaseModel, ValidationError

from gateway.spool.disk import write_durably
from gateway.spool.folder import DataFolder

# Headers change as a file grows, as those of EDF and WAV do, so the end of the old content is compared.
_TAIL_BYTES = 64 << 10


class TakenVersion(BaseModel):
    """`tails` has the size of each file below the watched folder, and the CRC-32 of its end."""

    tails: dict[str, tuple[int, int]]
    recorded_at: AwareDatetime
    has_own_time: bool
    ids: list[UUID] = []

    def is_continued_by(self, root: Path, names: Iterable[str], own_time: datetime | None) -> bool:
        """Whether the files as they are now, with `own_time` as their start, complete this version."""
        sizes = {name: (root / name).stat().st_size for name in names}
        if not sizes.keys() >= self.tails.keys():
            return False

        has_new_file = sizes.keys() != self.tails.keys()
        has_grown = any(sizes[name] > size for name, (size, _) in self.tails.items())
        if self.has_own_time and own_time == self.recorded_at:
            return has_new_file or has_grown

        only_adds = all(_tail(root / name, size) == crc for name, (size, crc) in self.tails.items())
        return only_adds and (has_new_file or (has_grown and not self.has_own_time))


def tails_of(root: Path, names: Iterable[str]) -> dict[str, tuple[int, int]]:
    sizes = {name: (root / name).stat().st_size for name in names}
    return {name: (size, _tail(root / name, size)) for name, size in sizes.items()}


def load_versions(folder: DataFolder, animal: str, names: Iterable[str]) -> list[TakenVersion]:
    """The last version that each of these files was part of. A note that cannot be read is none."""
    found = []
    for name in names:
        try:
            found.append(TakenVersion.model_validate_json(_path(folder, animal, name).read_bytes()))
        except (OSError, ValidationError):
            continue
    return found


def save_version(folder: DataFolder, animal: str, version: TakenVersion) -> None:
    content = version.model_dump_json().encode()
    for name in version.tails:
        write_durably(_path(folder, animal, name), content)


def _tail(path: Path, size: int) -> int:
    length = min(_TAIL_BYTES, (size + 1) // 2)
    with path.open("rb") as file:
        file.seek(size - length)
        return zlib.crc32(file.read(length))


def _path(folder: DataFolder, animal: str, name: str) -> Path:
    return folder.watched / f"{hashlib.sha256(ascii((animal, name)).encode()).hexdigest()[:32]}.json"
