"""What has to follow when recordings change animal, or an animal's circumstances change."""

from collections.abc import Collection
from uuid import UUID

from sqlalchemy import Connection

from beatfold.store.jobs import outbox


def regrouped(
    connection: Connection, animal_ids: Collection[str | None], recording_ids: Collection[UUID] = ()
) -> None:
    """Have these recordings' settings worked out again, and rebuild these animals' histories.

    Call it last in a transaction. Workers take their locks in this order too, after the recording's row.
    """
    from beatfold.store.history import updates  # it builds on the modules that call this one

    if recording_ids:
        outbox.requeue(connection, list(recording_ids))
    updates.refresh_animals(connection, animal_ids)


def lock_histories(connection: Connection, animal_ids: Collection[str]) -> None:
    """Keep workers away from these animals' histories and alerts until the transaction ends."""
    from beatfold.store.history import updates

    updates.lock_animals(connection, animal_ids)
