"""Alerts, the limits that raise them, and their deliveries to people."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from beatfold.store.db.tables import metadata
from beatfold.store.db.tables.core import Timestamp

_EVERY_SEVERITY = "{urgent,warning,equipment}"

alerts = Table(
    "alerts",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("animal_id", Text, ForeignKey("animals.id", ondelete="CASCADE"), nullable=False, index=True),
    # Its episode, as the recordings now have it. The first release left `last_seen_at` null.
    Column("kind", Text, nullable=False, server_default="decompensation"),
    Column("cause", Text, nullable=False, server_default=""),
    Column("summary", Text, nullable=False, server_default=""),
    Column("started_at", Timestamp, nullable=False),
    Column("last_seen_at", Timestamp),
    Column("ended_at", Timestamp),
    Column("peak_at", Timestamp, nullable=False),
    Column("peak_index", Double, nullable=False),
    Column("drivers", JSONB, nullable=False),
    Column("recording_ids", ARRAY(Uuid), nullable=False, server_default="{}"),
    # The episode as it was when a new version of the index took the open alert over.
    Column("inherited", JSONB(none_as_null=True)),
    # What Beatfold and people have done about it.
    Column("raised_at", Timestamp, nullable=False, server_default=func.now()),
    Column("historical", Boolean, nullable=False, server_default="false"),
    Column("announced_at", Timestamp),
    Column("repeats", Integer, nullable=False, server_default="0"),
    Column("withdrawn_at", Timestamp),
    Column("acknowledged_at", Timestamp),
    Column("acknowledged_by", Text),
    Column("note", Text),
    Column("closed_at", Timestamp),
    Column("closed_by", Text),
    Column("closing_note", Text),
    Column("closed_through", Timestamp),
    Index(None, "started_at", "id"),
    Index("alerts_open_idx", "animal_id", postgresql_where=text("ended_at IS NULL")),
    Index(
        "alerts_unacknowledged_idx",
        "kind",
        postgresql_where=text("acknowledged_at IS NULL AND withdrawn_at IS NULL AND NOT historical"),
    ),
)

# Each row holds from `since` until the next of its study or animal.
heart_rate_limits = Table(
    "heart_rate_limits",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("study_id", Text, ForeignKey("studies.id", ondelete="CASCADE"), index=True),
    Column("animal_id", Text, ForeignKey("animals.id", ondelete="CASCADE"), index=True),
    Column("since", Timestamp, nullable=False),
    Column("low_bpm", Double),
    Column("high_bpm", Double),
    CheckConstraint("num_nonnulls(study_id, animal_id) = 1", name="heart_rate_limits_have_one_owner"),
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("url", Text, nullable=False),
    Column("study_id", Text, ForeignKey("studies.id", ondelete="CASCADE")),
    Column("secret", Text, nullable=False),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    Column("severities", ARRAY(Text), nullable=False, server_default=_EVERY_SEVERITY),
    Column("events", ARRAY(Text), nullable=False, server_default="{alert.raised}"),
)

mail_recipients = Table(
    "mail_recipients",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("address", Text, nullable=False),
    Column("study_id", Text, ForeignKey("studies.id", ondelete="CASCADE"), index=True),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    Column("severities", ARRAY(Text), nullable=False, server_default=_EVERY_SEVERITY),
    Column("events", ARRAY(Text), nullable=False, server_default="{alert.raised}"),
)

# To a webhook or to a mail recipient. One with no alert is a test. `due_at` is null once it is delivered
# or given up.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Uuid, primary_key=True, server_default=func.gen_random_uuid()),
    Column("webhook_id", BigInteger, ForeignKey("webhooks.id", ondelete="CASCADE")),
    Column("recipient_id", BigInteger, ForeignKey("mail_recipients.id", ondelete="CASCADE")),
    Column("alert_id", BigInteger, ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
    Column("event", Text, nullable=False, server_default="alert.raised"),
    Column("repeat", Integer, nullable=False, server_default="0"),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    Column("due_at", Timestamp),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("delivered_at", Timestamp),
    Column("problem", Text),
    UniqueConstraint("webhook_id", "alert_id", "event", "repeat"),
    UniqueConstraint("recipient_id", "alert_id", "event", "repeat"),
    Index(None, "due_at", postgresql_where=text("due_at IS NOT NULL")),
)
