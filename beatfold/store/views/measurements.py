"""Markers one at a time, across animals, as FHIR's search needs them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, Text, cast, select, tuple_
from sqlalchemy.dialects.postgresql import ARRAY

from beatfold.store.db.paging import PageRequest, decode_cursor, encode_cursor
from beatfold.store.db.tables.core import animals, recordings
from beatfold.store.db.tables.history import history
from beatfold.store.history.verdicts import Entry, build_entry

# Listed even when it was not measured, so that no rejected recording goes unseen.
ALWAYS_LISTED = "heart_rate_bpm"


@dataclass(frozen=True)
class Measurement:
    entry: Entry
    marker: str
    simulated: bool


@dataclass(frozen=True)
class Search:
    markers: tuple[str, ...]
    within: Collection[str] | None = None
    animals: Collection[str] | None = None
    recording_id: UUID | None = None
    start: datetime | None = None
    end: datetime | None = None
    newest_first: bool = False


def find(
    connection: Connection, search: Search, request: PageRequest
) -> tuple[list[Measurement], str | None]:
    """A page in order of recording time and then of marker name, and the cursor of the next."""
    after = decode_cursor(request.cursor, datetime, UUID, str) if request.cursor else None

    found: list[Measurement] = []
    for measurement in _from_recording(connection, search, after and after[:2], request.limit + 2):
        entry = measurement.entry
        if after and entry.recording_id == after[1] and measurement.marker <= after[2]:
            continue
        if len(found) == request.limit:
            last = found[-1]
            return found, encode_cursor(last.entry.recorded_at, last.entry.recording_id, last.marker)
        found.append(measurement)
    return found, None


def _from_recording(
    connection: Connection, search: Search, first: tuple[object, ...] | None, recording_count: int
) -> Iterator[Measurement]:
    """The measurements of `recording_count` recordings from `first` on, at least one from each."""
    keys = (recordings.c.recorded_at, recordings.c.id)
    query = (
        select(history, (recordings.c.simulated | animals.c.simulated).label("simulated"))
        .join_from(recordings, history, history.c.recording_id == recordings.c.id)
        .join(animals, animals.c.id == recordings.c.animal_id)
        .order_by(*(key.desc() if search.newest_first else key for key in keys))
        .limit(recording_count)
    )
    if ALWAYS_LISTED not in search.markers:
        query = query.where(history.c.markers.has_any(cast(list(search.markers), ARRAY(Text))))
    if search.within is not None:
        query = query.where(animals.c.study_id.in_(search.within))
    if search.animals is not None:
        query = query.where(recordings.c.animal_id.in_(search.animals))
    if search.recording_id is not None:
        query = query.where(recordings.c.id == search.recording_id)
    if search.start is not None:
        query = query.where(recordings.c.recorded_at >= search.start)
    if search.end is not None:
        query = query.where(recordings.c.recorded_at < search.end)
    if first is not None:
        query = query.where(tuple_(*keys) <= first if search.newest_first else tuple_(*keys) >= first)

    if not search.markers:
        return
    for row in connection.execute(query).all():
        entry = build_entry(row)
        for marker in sorted(search.markers):
            if marker in row.markers or marker == ALWAYS_LISTED:
                yield Measurement(entry, marker, row.simulated)
