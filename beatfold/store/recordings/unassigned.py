"""Recordings that are kept but belong to no animal, by where they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, exists, func, select

from beatfold.store.db.tables.core import assignments, recordings
from beatfold.store.recordings import placement

# Only so many are counted, because the herd page runs the query at every refresh.
LATEST = 2000


@dataclass(frozen=True)
class UnassignedSource:
    """An implant, or the name that files were given for."""

    implant: str | None
    file_animal: str | None
    recordings: int
    first_at: datetime
    last_at: datetime
    was_assigned: bool  # the implant has assignments, and these recordings lie outside them


def sources(connection: Connection) -> list[UnassignedSource]:
    """The sources of the `LATEST` unassigned recordings, the most recently active first."""
    latest = (
        select(*recordings.c["implant_serial", "file_animal", "recorded_at"])
        .where(placement.UNASSIGNED)
        .order_by(recordings.c.animal_id.desc(), recordings.c.recorded_at.desc())  # as the index has them
        .limit(LATEST)
        .subquery()
    )
    keys, last_at = latest.c["implant_serial", "file_animal"], func.max(latest.c.recorded_at)
    was_assigned = exists().where(assignments.c.implant_serial == latest.c.implant_serial)

    query = select(*keys, func.count(), func.min(latest.c.recorded_at), last_at, was_assigned)
    rows: Iterable[Sequence[Any]] = connection.execute(query.group_by(*keys).order_by(last_at.desc()))
    return [UnassignedSource(*row) for row in rows]
