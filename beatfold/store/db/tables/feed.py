"""The feed of changes. Triggers on `animals`, `history`, `alerts` and `events` write it."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Table, Text, text

from beatfold.store.db.tables import metadata

# One row for each thing in each study that it has been in. It outlasts both, to tell of their removal.
changes = Table(
    "changes",
    metadata,
    Column("study", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("pending", Boolean, nullable=False, server_default="true"),
    Column("position", BigInteger),
    Index(None, "position", postgresql_where=text("position IS NOT NULL")),
    Index(None, "pending", postgresql_where=text("pending")),
)
