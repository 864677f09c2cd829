"""Containers that are kept outside Postgres. Those inside it are in the table `containers`."""

from sqlalchemy import Column, ForeignKey, Identity, Integer, LargeBinary, Table, Text, Uuid

from beatfold.store.db.tables import metadata
from beatfold.store.db.tables.core import Timestamp

# Every bucket or folder that was ever written to. A row is never deleted.
sample_stores = Table(
    "sample_stores",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("url", Text, nullable=False, unique=True),
)

sample_objects = Table(
    "sample_objects",
    metadata,
    Column("recording_id", Uuid, ForeignKey("recordings.id"), primary_key=True),
    # No foreign key, since all uploads would share a lock on the one row that it refers to.
    Column("store_id", Integer, nullable=False),
    Column("key", Text, nullable=False),
    Column("byte_count", Integer, nullable=False),
    Column("sha256", LargeBinary, nullable=False),
)

# Objects that may exist and belong to no recording. The workers delete them once `delete_at` has passed.
sample_orphans = Table(
    "sample_orphans",
    metadata,
    Column("store_id", Integer, ForeignKey("sample_stores.id"), primary_key=True),
    Column("key", Text, primary_key=True),
    Column("delete_at", Timestamp, nullable=False),
)
