"""Each animal's history.

`history` and the daily tables follow from the analyses and overrides, and can be rebuilt.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from beatfold.store.db.tables import metadata
from beatfold.store.db.tables.core import Timestamp

# Rows of up to half a page stay uncompressed. A trend would otherwise unpack each one for every marker.
UNCOMPRESSED = {"toast_tuple_target": 4080}

# One row for each analysed recording: its current analysis, and its verdict after stage 3 and any override.
history = Table(
    "history",
    metadata,
    Column("recording_id", Uuid, ForeignKey("recordings.id"), primary_key=True),
    Column("animal_id", Text),
    Column("recorded_at", Timestamp, nullable=False),
    Column("time_uncertain", Boolean, nullable=False),
    Column("analysis_id", BigInteger, ForeignKey("analyses.id"), nullable=False, index=True),
    Column("series", Text, nullable=False),
    Column("accepted", Boolean, nullable=False),
    Column("overridden", Boolean, nullable=False),
    Column("stage", Text),
    Column("reason", Text),
    Column("message", Text),
    Column("markers", JSONB, nullable=False),
    # For the rules of alert: each kind of finding as [seconds, is clear], and the share of ventricular beats.
    Column("findings", JSONB(none_as_null=True)),
    Column("ventricular_share", Double),
    Index(None, "animal_id", "recorded_at", "recording_id"),
    Index(
        "history_to_review_idx",
        "recorded_at",
        "recording_id",
        postgresql_where=text("findings IS NOT NULL OR NOT accepted"),
    ),
    Index(None, "recorded_at", "stage", "reason", postgresql_where=text("stage IN ('history', 'review')")),
    postgresql_with=UNCOMPRESSED,
)

overrides = Table(
    "overrides",
    metadata,
    Column("recording_id", Uuid, ForeignKey("recordings.id"), primary_key=True),
    Column("analysis_id", BigInteger, ForeignKey("analyses.id"), nullable=False, index=True),
    Column("accepted", Boolean, nullable=False),
    Column("reason", Text, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("made_at", Timestamp, nullable=False, server_default=func.now()),
)

# One row for each series on each of the study's days. Place 0 has the most accepted recordings.
daily_values = Table(
    "daily_values",
    metadata,
    Column("animal_id", Text, ForeignKey("animals.id", ondelete="CASCADE"), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("place", Integer, primary_key=True),
    Column("series", Text, nullable=False),
    Column("analysed", Integer, nullable=False),
    Column("accepted", Integer, nullable=False),
    Column("markers", JSONB, nullable=False),
    postgresql_with=UNCOMPRESSED,
)

daily_index = Table(
    "daily_index",
    metadata,
    Column("animal_id", Text, ForeignKey("animals.id", ondelete="CASCADE"), primary_key=True),
    Column("day", Date, primary_key=True),
    # The version of the method and the time zone that the row was made with.
    Column("scheme", Text, nullable=False),
    # What the index reads: see beatfold.store.history.days.
    Column("series", ARRAY(Text), nullable=False),
    Column("hours", LargeBinary, nullable=False),
    Column("basis", LargeBinary, nullable=False),
    # What it found: a value for each clock hour, the last of them, the baselines and the alerts.
    Column("hourly_index", ARRAY(Double), nullable=False),
    Column("last_index", Double),
    Column("bands", JSONB, nullable=False),
    Column("episodes", JSONB(none_as_null=True)),
    Column("carried", JSONB(none_as_null=True)),
    # Set while new hours wait to be assessed: see beatfold.store.alerts.assessment.
    Column("waiting_since", Timestamp),
    Index(None, "animal_id", "waiting_since", postgresql_where=text("waiting_since IS NOT NULL")),
    postgresql_with=UNCOMPRESSED,
)

# Where the rules of alert stood at the end of each UTC day with a recording: see store.alerts.tracking.
daily_status = Table(
    "daily_status",
    metadata,
    Column("animal_id", Text, ForeignKey("animals.id", ondelete="CASCADE"), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("last_usable_at", Timestamp),
    Column("in_doubt", Boolean, nullable=False),
    Column("status", JSONB, nullable=False),
    Column("episodes", JSONB(none_as_null=True)),
)

events = Table(
    "events",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("animal_id", Text, ForeignKey("animals.id"), nullable=False, index=True),
    Column("at", Timestamp, nullable=False),
    Column("kind", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("treatment", Text),
)
