"""Work that waits, the workers that do it, and the totals behind the metrics."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    SmallInteger,
    Table,
    Text,
    Uuid,
    func,
    text,
)

from beatfold.store.db.tables import metadata
from beatfold.store.db.tables.core import Timestamp

# A row lives from a recording's upload to the commit of its analysis, whichever queue carries it.
outbox = Table(
    "outbox",
    metadata,
    Column("recording_id", Uuid, ForeignKey("recordings.id"), primary_key=True),
    Column("priority", SmallInteger, nullable=False),
    Column("queued_at", Timestamp, nullable=False, server_default=func.clock_timestamp()),
    # The end of a lease, or of the pause before a retry.
    Column("available_at", Timestamp, nullable=False, server_default=func.now()),
    Column("claim", Uuid),
    # Set while Kafka is thought to hold the id.
    Column("published_at", Timestamp),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("error", Text),
    Column("parked_at", Timestamp),
    # The time of a fresh recording, so that the newest can go ahead of the others.
    Column("recorded_at", Timestamp),
    Index(
        "outbox_newest_idx",
        "recorded_at",
        postgresql_where=text("recorded_at IS NOT NULL AND parked_at IS NULL"),
    ),
    Index("outbox_waiting_idx", "priority", "queued_at", postgresql_where=text("parked_at IS NULL")),
    Index("outbox_published_idx", "published_at", postgresql_where=text("published_at IS NOT NULL")),
    Index("outbox_parked_idx", "parked_at", postgresql_where=text("parked_at IS NOT NULL")),
)

results_outbox = Table(
    "results_outbox",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("key", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("queued_at", Timestamp, nullable=False, server_default=func.now()),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("processes", Integer, nullable=False),
    Column("uses_kafka", Boolean, nullable=False, server_default="true"),
    Column("seen_at", Timestamp, nullable=False, server_default=func.now()),
)

# Recordings by the verdict of their first analysis. Empty text stands for none.
verdict_counts = Table(
    "verdict_counts",
    metadata,
    Column("study", Text, primary_key=True),
    Column("gateway", Text, primary_key=True),
    Column("stage", Text, primary_key=True),
    Column("reason", Text, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("first_at", Timestamp, nullable=False, server_default=func.clock_timestamp()),
)

# A counter is one row. A histogram has one for each bucket.
counters = Table(
    "tallies",
    metadata,
    Column("measure", Text, primary_key=True),
    Column("label", Text, primary_key=True),
    Column("bound_s", Double, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("sum_s", Double, nullable=False),
)
