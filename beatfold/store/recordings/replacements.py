"""A watched file that grew, or gained a sensor's file: its gateway says which recordings replace which."""

from sqlalchemy import Connection, and_

from beatfold.store.auth import audit
from beatfold.store.db.tables.core import recordings
from beatfold.store.recordings import placement
from beatfold.store.recordings.placement import Regrouping, WithdrawalCause
from beatfold.store.registry import animals, studies
from beatfold.wire import Replacement


def apply(connection: Connection, replacement: Replacement, gateway: str, actor: str) -> None:
    """It touches only what this gateway sent for this animal, and nothing that a person withdrew."""
    animal = animals.resolve(connection, replacement.animal)
    animals.lock_files(connection, [animal.id if animal else replacement.animal])
    if animal and studies.is_closed(connection, animal.study):
        return

    owner = placement.OWNER.is_not_distinct_from(animal.id if animal else None)
    own = and_(owner, recordings.c.gateway == gateway, recordings.c.file_animal == replacement.animal)
    cause = recordings.c.withdrawn_cause

    regrouping = Regrouping(connection)
    regrouping.withdraw(
        and_(own, placement.among(replacement.old), cause.is_(None)), WithdrawalCause.REPLACED, actor=actor
    )
    # A file may be put back as it once was. Its recordings then count again.
    was_replaced = cause == WithdrawalCause.REPLACED.value
    regrouping.place(and_(own, placement.among(replacement.new), was_replaced), restore=True)
    audit.record(connection, actor, "recording.replace", replacement.animal, replacement)
    regrouping.finish()
