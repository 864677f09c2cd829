"""Markers and findings one at a time, across animals, as FHIR's search needs them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, Select, Text, cast, func, select, tuple_
from sqlalchemy.dialects.postgresql import ARRAY

from beatfold.longitudinal.rows import Extent
from beatfold.store.db.paging import PageRequest, decode_cursor, encode_cursor
from beatfold.store.db.tables.core import animals, recordings
from beatfold.store.db.tables.history import history
from beatfold.store.history.rhythms import stored_extents
from beatfold.store.history.verdicts import Entry, build_entry

# Listed even when it was not measured, so that no rejected recording goes unseen.
ALWAYS_LISTED = "heart_rate_bpm"


@dataclass(frozen=True)
class Measurement:
    entry: Entry
    marker: str  # or the kind of finding
    simulated: bool
    finding: Extent | None


@dataclass(frozen=True)
class Search:
    markers: tuple[str, ...]  # and kinds of finding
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
    query = _matching(search, history, (recordings.c.simulated | animals.c.simulated).label("simulated"))
    query = query.order_by(*(key.desc() if search.newest_first else key for key in keys)).limit(
        recording_count
    )
    if first is not None:
        query = query.where(tuple_(*keys) <= first if search.newest_first else tuple_(*keys) >= first)

    if not search.markers:
        return
    for row in connection.execute(query).all():
        entry, findings = build_entry(row), stored_extents(row.findings)
        for marker in sorted(search.markers):
            if marker in row.markers or marker in findings or marker == ALWAYS_LISTED:
                yield Measurement(entry, marker, row.simulated, findings.get(marker))


def count(connection: Connection, search: Search) -> int:
    """How many measurements all the pages of `find` would hold."""
    others = cast([name for name in search.markers if name != ALWAYS_LISTED], ARRAY(Text))
    name = func.unnest(others).column_valued("name", joins_implicitly=True)
    held = select(func.count()).where(history.c.markers.has_key(name) | history.c.findings.has_key(name))

    each = held.correlate(history).scalar_subquery() + int(ALWAYS_LISTED in search.markers)
    return int(connection.scalar(_matching(search, func.sum(each))) or 0)


def _matching(search: Search, *columns: Any) -> Select[*tuple[Any, ...]]:
    query = (
        select(*columns)
        .join_from(recordings, history, history.c.recording_id == recordings.c.id)
        .join(animals, animals.c.id == recordings.c.animal_id)
    )
    if ALWAYS_LISTED not in search.markers:
        names = cast(list(search.markers), ARRAY(Text))
        query = query.where(history.c.markers.has_any(names) | history.c.findings.has_any(names))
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
    return query
