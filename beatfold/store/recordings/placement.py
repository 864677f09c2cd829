"""Which animal a recording counts for.

A withdrawn recording has no `animal_id`, so every query by animal or study leaves it out without having to
ask. It still has an owner, in `withdrawn_from`: the animal that it goes back to if it is restored.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Uuid,
    and_,
    any_,
    exists,
    func,
    literal,
    or_,
    select,
    tuple_,
)

from beatfold.store.db.tables.core import animals, recording_files, recordings
from beatfold.store.history import changes
from beatfold.store.jobs import outbox


class WithdrawalCause(StrEnum):
    """Why a recording is kept but does not count."""

    PERSON = "person"
    REPEAT = "repeat"
    REPLACED = "replaced"
    AFTER_DEPARTURE = "after_departure"
    STUDY_CLOSED = "study_closed"


_REASONS = {
    WithdrawalCause.REPEAT: "The same samples are stored for this animal in another recording.",
    WithdrawalCause.REPLACED: "A more complete version of its file has been stored.",
    WithdrawalCause.AFTER_DEPARTURE: "It was recorded after the animal left the study.",
    WithdrawalCause.STUDY_CLOSED: "It arrived after the study was closed.",
}

OWNER = func.coalesce(recordings.c.animal_id, recordings.c.withdrawn_from)
UNASSIGNED = and_(recordings.c.animal_id.is_(None), recordings.c.withdrawn_cause.is_(None))


def owned_by(animal_ids: Collection[str] | Select[Any]) -> ColumnElement[bool]:
    """These animals' recordings, withdrawn or not. Unlike a test of `OWNER`, this can use the indexes."""
    return or_(recordings.c.animal_id.in_(animal_ids), recordings.c.withdrawn_from.in_(animal_ids))


def waiting_for(name: str) -> ColumnElement[bool]:
    """The files that came for a name that no animal has."""
    ownerless = and_(recordings.c.animal_id.is_(None), recordings.c.withdrawn_from.is_(None))
    return and_(ownerless, recordings.c.file_animal == name)


def among(
    recording_ids: Iterable[UUID], column: ColumnElement[UUID] = recordings.c.id
) -> ColumnElement[bool]:
    return column == any_(literal(list(recording_ids), ARRAY(Uuid)))


def columns(
    owner: str | None, cause: WithdrawalCause | None, reason: str | None = None, actor: str | None = None
) -> dict[str, Any]:
    """The values that make a recording count for `owner`, or that withdraw it for `cause`."""
    if cause is None:
        cleared = ("withdrawn_cause", "withdrawn_from", "withdrawn_reason", "withdrawn_at", "withdrawn_by")
        return {"animal_id": owner, **dict.fromkeys(cleared)}
    return {
        "animal_id": None,
        "withdrawn_cause": cause.value,
        "withdrawn_from": owner,
        "withdrawn_reason": reason or _REASONS[cause],
        "withdrawn_at": datetime.now(UTC),
        "withdrawn_by": actor,
    }


class Regrouping:
    """Changes to where recordings count. `finish` then rebuilds all that follows from them, once."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._animals: set[str] = set()
        self._changed: set[UUID] = set()
        self._joined: set[UUID] = set()

    def touch(self, animal_ids: Iterable[str | None], recording_ids: Iterable[UUID] = ()) -> None:
        """Note a change that was made elsewhere, as to an animal's departure or a recording's time."""
        self._animals.update(filter(None, animal_ids))
        self._changed.update(recording_ids)

    def place(
        self, chosen: ColumnElement[bool], owner: ColumnElement[Any] = OWNER, *, restore: bool = False
    ) -> None:
        """Give the chosen recordings to `owner`. Those from after it left its study are withdrawn.

        One that was withdrawn for any other cause stays so, unless `restore` is set.
        """
        query = select(
            *recordings.c["id", "recorded_at", "withdrawn_cause"], OWNER.label("former"), owner.label("owner")
        )
        rows = self._connection.execute(self._locked(query.where(chosen))).all()
        departures = select(animals.c.id, animals.c.left_at).where(
            animals.c.id.in_({row.owner for row in rows})
        )
        left_at = dict(self._connection.execute(departures).all())

        changed = defaultdict(list)
        for row in rows:
            stays_withdrawn = not restore and row.withdrawn_cause not in (
                None,
                WithdrawalCause.AFTER_DEPARTURE,
            )
            cause = (
                row.withdrawn_cause
                if stays_withdrawn
                else cause_by_time(row.recorded_at, left_at.get(row.owner))
            )
            if (row.owner, cause) != (row.former, row.withdrawn_cause):
                changed[row.owner, cause, stays_withdrawn].append(row.id)
                self.touch([row.former, row.owner], [row.id])

        for (animal_id, cause, stays_withdrawn), ids in changed.items():
            values = {"withdrawn_from": animal_id} if stays_withdrawn else columns(animal_id, cause)
            self._connection.execute(recordings.update().where(among(ids)).values(values))
            if cause is None:
                self._joined.update(ids)

    def withdraw(
        self,
        chosen: ColumnElement[bool],
        cause: WithdrawalCause,
        reason: str | None = None,
        actor: str | None = None,
    ) -> None:
        rows = self._connection.execute(self._locked(select(recordings.c.id, OWNER).where(chosen))).all()
        ids = [recording_id for recording_id, _ in rows]

        values = columns(None, cause, reason, actor) | {"withdrawn_from": OWNER}
        self._connection.execute(recordings.update().where(among(ids)).values(values))
        self.touch((owner for _, owner in rows), ids)

    def lock_histories(self) -> None:
        """Finish with the recordings and the queue, then lock the animals' histories, in the workers' order.

        A recording that joined an animal is queued, to be analysed under that animal's settings.
        """
        if self._changed:
            self._withdraw_repeats()
            self._mark_conflicts()
        if self._joined:
            outbox.requeue(self._connection, self._joined)
        self._changed, self._joined = set(), set()
        changes.lock_histories(self._connection, self._animals)

    def finish(self) -> None:
        """Rebuild the animals' histories. Call it last in the transaction."""
        if self._animals or self._changed:
            self.lock_histories()
            changes.regrouped(self._connection, self._animals)

    @staticmethod
    def _locked(query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
        return query.order_by(recordings.c.id).with_for_update(key_share=True, of=recordings)

    def _withdraw_repeats(self) -> None:
        """A file that was sent under two names, or with two times, counts once when both are put right."""
        other, other_file = recordings.alias("other"), recording_files.alias("other_file")

        def rank(copy: FromClause) -> ColumnElement[Any]:
            """The lowest stays: a certain time before a guess, then the copy that was there before."""
            return tuple_(copy.c.time_uncertain, among(self._changed, copy.c.id), copy.c.id)

        has_better_copy = exists().where(
            recording_files.c.recording_id == recordings.c.id,
            other_file.c.digest == recording_files.c.digest,
            other.c.id == other_file.c.recording_id,
            other.c.animal_id == recordings.c.animal_id,
            or_(among(self._changed), among(self._changed, other.c.id)),
            or_(recordings.c.time_uncertain, other.c.recorded_at == recordings.c.recorded_at),
            rank(other) < rank(recordings),
        )
        self.withdraw(
            and_(recordings.c.animal_id.in_(self._animals), has_better_copy), WithdrawalCause.REPEAT
        )

    def _mark_conflicts(self) -> None:
        """An implant's recordings conflict if they share an origin, and files if an animal and a time."""
        other = recordings.alias("other")
        both_count = and_(
            other.c.id != recordings.c.id,
            other.c.withdrawn_cause.is_(None),
            recordings.c.withdrawn_cause.is_(None),
        )
        same_origin = exists().where(both_count, other.c.origin_key == recordings.c.origin_key)
        same_place = exists().where(
            both_count,
            other.c.animal_id == recordings.c.animal_id,
            other.c.recorded_at == recordings.c.recorded_at,
            other.c.implant_serial.is_(None),
            ~other.c.time_uncertain,
            ~recordings.c.time_uncertain,
        )

        origins = select(recordings.c.origin_key).where(among(self._changed)).correlate(None)
        from_implants = and_(recordings.c.implant_serial.is_not(None), recordings.c.origin_key.in_(origins))
        from_files = and_(recordings.c.implant_serial.is_(None), owned_by(self._animals))

        for chosen, conflict in ((from_implants, same_origin), (from_files, same_place)):
            statement = recordings.update().where(chosen, recordings.c.conflict != conflict)
            self._connection.execute(statement.values(conflict=~recordings.c.conflict))


def cause_by_time(recorded_at: datetime, left_at: datetime | None) -> WithdrawalCause | None:
    return WithdrawalCause.AFTER_DEPARTURE if left_at and recorded_at >= left_at else None
