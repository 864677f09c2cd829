"""What has to follow when recordings or animals change. Call these last in a transaction."""

from collections.abc import Collection
from uuid import UUID

from sqlalchemy import Connection


def recording_added(connection: Connection, recording_id: UUID, recorded_at: object) -> None:
    pass


def regrouped(
    connection: Connection, animal_ids: Collection[str | None], recording_ids: Collection[UUID] = ()
) -> None:
    """Rebuild these animals' histories, and have these recordings' settings worked out again."""
