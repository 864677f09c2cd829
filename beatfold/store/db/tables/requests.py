"""Requests for an extra recording."""

from sqlalchemy import BigInteger, Column, ForeignKey, Identity, Index, Table, Text

from beatfold.store.db.tables import metadata
from beatfold.store.db.tables.core import Timestamp

# A row never changes. Whether a request was met follows from the implant's recordings.
recording_requests = Table(
    "recording_requests",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("implant_serial", Text, ForeignKey("implants.serial"), nullable=False),
    Column("reason", Text, nullable=False),
    Column("requested_by", Text),
    Column("requested_at", Timestamp, nullable=False),
    Column("due_at", Timestamp, nullable=False),
    Column("lapses_at", Timestamp, nullable=False),
    Index(None, "implant_serial", "requested_at"),
)
