"""What the schema says of itself."""

from sqlalchemy import Column, Table, Text

from beatfold.store.db.tables import metadata

# A release whose own revision is `compatible_with` or later can run on a database at `revision`.
schema_revisions = Table(
    "schema_revisions",
    metadata,
    Column("revision", Text, primary_key=True),
    Column("compatible_with", Text, nullable=False),
)
