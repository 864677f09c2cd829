"""Notes for the API that a file's recordings have been replaced by a later version's. All of this blocks."""

import logging
import time
from collections.abc import Collection
from pathlib import Path
from uuid import UUID

from pydantic import ValidationError

from beatfold.wire import MAX_REPLACED, Replacement
from gateway.spool.disk import move_durably, write_durably
from gateway.spool.folder import DataFolder

logger = logging.getLogger(__name__)


def put_replacement(folder: DataFolder, animal: str, old: Collection[UUID], new: Collection[UUID]) -> None:
    """A long file takes several notes. Those that name the new recordings come first."""
    old_ids, new_ids = sorted(old), sorted(new)
    if len(old_ids) <= MAX_REPLACED and len(new_ids) <= MAX_REPLACED:
        notes = [Replacement(animal=animal, old=old_ids, new=new_ids)]
    else:
        notes = [Replacement(animal=animal, new=part) for part in _parts(new_ids)]
        notes += [Replacement(animal=animal, old=part) for part in _parts(old_ids)]

    for note in notes:
        write_durably(folder.replaced / f"{time.time_ns():020}.json", note.model_dump_json().encode())


def list_replacements(folder: DataFolder) -> list[tuple[Path, Replacement]]:
    """Oldest first."""
    notes = []
    for path in sorted(folder.replaced.glob("*.json")):
        try:
            notes.append((path, Replacement.model_validate_json(path.read_bytes())))
        except ValidationError:
            logger.warning("%s is damaged, so an earlier version of a watched file goes on counting", path)
            move_durably(path, folder.damaged / path.name)
    return notes


def ready(notes: list[tuple[Path, Replacement]], unsent: Collection[UUID]) -> list[tuple[Path, Replacement]]:
    """The notes whose recordings have all reached the API. An animal's notes stay in order."""
    found, held_up = [], set()
    for path, note in notes:
        if note.animal in held_up or any(each in unsent for each in (*note.old, *note.new)):
            held_up.add(note.animal)
        else:
            found.append((path, note))
    return found


def _parts(ids: list[UUID]) -> list[list[UUID]]:
    return [ids[first : first + MAX_REPLACED] for first in range(0, len(ids), MAX_REPLACED)]
