"""What has to follow when recordings change animal, or an animal's circumstances change."""

from collections.abc import Collection

from sqlalchemy import Connection


def regrouped(connection: Connection, animal_ids: Collection[str | None]) -> None:
    """Rebuild these animals' histories.

    Call it last in a transaction. Workers take their locks in this order too, after the recording's row.
    """
    from beatfold.store.history import updates  # it builds on the modules that call this one

    updates.refresh_animals(connection, animal_ids)


def lock_histories(connection: Connection, animal_ids: Collection[str]) -> None:
    """Keep workers away from these animals' histories and alerts until the transaction ends."""
    from beatfold.store.history import updates

    updates.lock_animals(connection, animal_ids)
