"""Studies, animals, implants, recordings, analyses, and who may use them.

Triggers make `containers`, `analyses` and `audit_log` append-only.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB, ExcludeConstraint

from beatfold.store.db.tables import metadata

Timestamp = DateTime(timezone=True)
_SERIAL_HASH = "hashtextextended(implant_serial, 0)"

studies = Table(
    "studies",
    metadata,
    Column("id", Text, primary_key=True),
    Column("title", Text, nullable=False, server_default=""),
    Column("time_zone", Text, nullable=False, server_default="UTC"),
    Column("settings", JSONB, nullable=False, server_default="{}"),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
)

# Model files. A study attaches one by naming its id, the SHA-256 of its content, in its settings.
models = Table(
    "models",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("card", JSONB, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
)

animals = Table(
    "animals",
    metadata,
    Column("id", Text, primary_key=True),
    Column("study_id", Text, ForeignKey("studies.id"), nullable=False, index=True),
    Column("group_name", Text),
    Column("species", Text, nullable=False, server_default="pig"),
    Column("simulated", Boolean, nullable=False, server_default="false"),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
)

implants = Table(
    "implants",
    metadata,
    Column("serial", Text, primary_key=True),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    # The schedule that is wanted. Revision 0 means that none was ever set through the API.
    Column("interval_s", Integer, nullable=False, server_default="3600"),
    Column("duration_s", Integer, nullable=False, server_default="30"),
    Column("schedule_revision", BigInteger, nullable=False, server_default="0"),
    # The last report of the gateway that saw it last.
    Column("gateway", Text),
    Column("reported_at", Timestamp),
    Column("battery_percent", Integer),
    Column("rssi_dbm", Integer),
    Column("last_contact_at", Timestamp),
    Column("missed_recordings", BigInteger),
    Column("pending_recordings", BigInteger),
    Column("applied_revision", BigInteger),
    Column("problem", Text),
    # Set by a trigger. It spares a scrape the look-up of recordings, and may lag behind them.
    Column("last_recording_at", Timestamp),
)

# Every schedule that was set, so that a past day keeps the count of recordings that it expected.
schedule_changes = Table(
    "schedule_changes",
    metadata,
    Column("implant_serial", Text, ForeignKey("implants.serial"), primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("interval_s", Integer, nullable=False),
    Column("duration_s", Integer, nullable=False),
    Column("set_at", Timestamp, nullable=False, server_default=func.now()),
)

assignments = Table(
    "assignments",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("implant_serial", Text, ForeignKey("implants.serial"), nullable=False, index=True),
    Column("animal_id", Text, ForeignKey("animals.id"), nullable=False, index=True),
    Column("starts_at", Timestamp, nullable=False),
    Column("ends_at", Timestamp),
    CheckConstraint("starts_at < ends_at", name="assignments_end_after_start"),
    # Equality of text in an exclusion needs the btree_gist extension. A range of its hash does not.
    ExcludeConstraint(
        (text(f"int8range({_SERIAL_HASH}, {_SERIAL_HASH}, '[]')"), "&&"),
        (text("tstzrange(starts_at, ends_at)"), "&&"),
        name="assignments_do_not_overlap",
    ),
)

recordings = Table(
    "recordings",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("origin_key", Text, nullable=False, index=True),
    Column("implant_serial", Text, ForeignKey("implants.serial")),
    Column("epoch", BigInteger),
    Column("number", BigInteger),
    # The animal that a file was given for, which may not exist yet.
    Column("file_animal", Text),
    Column("animal_id", Text, ForeignKey("animals.id")),
    Column("recorded_at", Timestamp, nullable=False),
    Column("time_uncertain", Boolean, nullable=False, server_default="false"),
    Column("received_at", Timestamp, nullable=False, server_default=func.now()),
    Column("duration_s", Double, nullable=False),
    Column("channels", JSONB, nullable=False, server_default="[]"),
    Column("simulated", Boolean, nullable=False, server_default="false"),
    # True for every version of an origin that came with more than one content.
    Column("conflict", Boolean, nullable=False, server_default="false"),
    Column("sender", Text, nullable=False, server_default=""),
    Column("gateway", Text),
    Index(None, "recorded_at", "id"),
    Index(None, "animal_id", "recorded_at", "id"),
    Index(None, "implant_serial", "recorded_at"),
)

containers = Table(
    "containers",
    metadata,
    Column("recording_id", Uuid, ForeignKey("recordings.id"), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

analyses = Table(
    "analyses",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("recording_id", Uuid, ForeignKey("recordings.id"), nullable=False),
    Column("method", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("settings", JSONB, nullable=False),
    Column("accepted", Boolean, nullable=False),
    Column("stage", Text),
    Column("reason", Text),
    Column("message", Text),
    # Markers that were not measured are left out.
    Column("markers", JSONB, nullable=False),
    # The rest of the analysis, such as its beat times.
    Column("details", JSONB, nullable=False),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    UniqueConstraint("recording_id", "version", "fingerprint"),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False, unique=True),
    Column("studies", ARRAY(Text)),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    Column("expires_at", Timestamp),
    Column("revoked_at", Timestamp),
)

sessions = Table(
    "sessions",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("token_id", BigInteger, ForeignKey("tokens.id"), nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)

gateways = Table(
    "gateways",
    metadata,
    Column("name", Text, primary_key=True),
    Column("last_heartbeat_at", Timestamp, nullable=False),
    Column("version", Text, nullable=False),
    Column("backlog_recordings", BigInteger, nullable=False),
    Column("backlog_bytes", BigInteger, nullable=False),
    Column("refused_recordings", BigInteger, nullable=False),
    Column("disk_free_bytes", BigInteger, nullable=False),
    Column("collecting", Boolean, nullable=False),
    Column("problems", ARRAY(Text), nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("at", Timestamp, nullable=False, server_default=func.now()),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("details", JSONB, nullable=False),
)
