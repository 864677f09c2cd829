"""Studies, animals, implants, recordings, analyses, tokens and the audit log."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

_SERIAL_HASH = "hashtextextended(implant_serial, 0)"
_REFUSE_CHANGE = """
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', ERRCODE = 'restrict_violation';
END $$
"""


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("title", sa.Text(), server_default="", nullable=False),
        sa.Column("time_zone", sa.Text(), server_default="UTC", nullable=False),
        sa.Column("settings", postgresql.JSONB(), server_default="{}", nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )

    op.create_table(
        "models",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("card", postgresql.JSONB(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )

    op.create_table(
        "animals",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("study_id", sa.Text(), nullable=False),
        sa.Column("group_name", sa.Text()),
        sa.Column("species", sa.Text(), server_default="pig", nullable=False),
        sa.Column("simulated", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("animals_study_id_idx", "animals", ["study_id"])

    op.create_table(
        "implants",
        sa.Column("serial", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("interval_s", sa.Integer(), server_default="3600", nullable=False),
        sa.Column("duration_s", sa.Integer(), server_default="30", nullable=False),
        sa.Column("schedule_revision", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("gateway", sa.Text()),
        sa.Column("reported_at", sa.DateTime(timezone=True)),
        sa.Column("battery_percent", sa.Integer()),
        sa.Column("rssi_dbm", sa.Integer()),
        sa.Column("last_contact_at", sa.DateTime(timezone=True)),
        sa.Column("missed_recordings", sa.BigInteger()),
        sa.Column("pending_recordings", sa.BigInteger()),
        sa.Column("applied_revision", sa.BigInteger()),
        sa.Column("problem", sa.Text()),
        sa.PrimaryKeyConstraint("serial"),
    )

    op.create_table(
        "schedule_changes",
        sa.Column("implant_serial", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("interval_s", sa.Integer(), nullable=False),
        sa.Column("duration_s", sa.Integer(), nullable=False),
        sa.Column("set_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["implant_serial"], ["implants.serial"]),
        sa.PrimaryKeyConstraint("implant_serial", "revision"),
    )

    op.create_table(
        "assignments",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("implant_serial", sa.Text(), nullable=False),
        sa.Column("animal_id", sa.Text(), nullable=False),
        sa.Column("starts_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True)),
        postgresql.ExcludeConstraint(
            (sa.text(f"int8range({_SERIAL_HASH}, {_SERIAL_HASH}, '[]')"), "&&"),
            (sa.text("tstzrange(starts_at, ends_at)"), "&&"),
            using="gist",
            name="assignments_do_not_overlap",
        ),
        sa.CheckConstraint("starts_at < ends_at", name="assignments_end_after_start"),
        sa.ForeignKeyConstraint(["animal_id"], ["animals.id"]),
        sa.ForeignKeyConstraint(["implant_serial"], ["implants.serial"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("assignments_animal_id_idx", "assignments", ["animal_id"])
    op.create_index("assignments_implant_serial_idx", "assignments", ["implant_serial"])

    op.create_table(
        "recordings",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("origin_key", sa.Text(), nullable=False),
        sa.Column("implant_serial", sa.Text()),
        sa.Column("epoch", sa.BigInteger()),
        sa.Column("number", sa.BigInteger()),
        sa.Column("file_animal", sa.Text()),
        sa.Column("animal_id", sa.Text()),
        sa.Column("recorded_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("duration_s", sa.Double(), nullable=False),
        sa.Column("channels", postgresql.JSONB(), server_default="[]", nullable=False),
        sa.Column("simulated", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("conflict", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("sender", sa.Text(), server_default="", nullable=False),
        sa.Column("gateway", sa.Text()),
        sa.ForeignKeyConstraint(["animal_id"], ["animals.id"]),
        sa.ForeignKeyConstraint(["implant_serial"], ["implants.serial"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(
        "recordings_animal_id_recorded_at_id_idx", "recordings", ["animal_id", "recorded_at", "id"]
    )
    op.create_index(
        "recordings_implant_serial_recorded_at_idx", "recordings", ["implant_serial", "recorded_at"]
    )
    op.create_index("recordings_origin_key_idx", "recordings", ["origin_key"])
    op.create_index("recordings_recorded_at_id_idx", "recordings", ["recorded_at", "id"])

    op.create_table(
        "containers",
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["recording_id"], ["recordings.id"]),
        sa.PrimaryKeyConstraint("recording_id"),
    )

    op.create_table(
        "analyses",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("settings", postgresql.JSONB(), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.Column("stage", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("message", sa.Text()),
        sa.Column("markers", postgresql.JSONB(), nullable=False),
        sa.Column("details", postgresql.JSONB(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["recording_id"], ["recordings.id"]),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("recording_id", "version", "fingerprint"),
    )

    op.create_table(
        "tokens",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("studies", postgresql.ARRAY(sa.Text())),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True)),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest"),
    )

    op.create_table(
        "sessions",
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("token_id", sa.BigInteger(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["token_id"], ["tokens.id"]),
        sa.PrimaryKeyConstraint("digest"),
    )

    op.create_table(
        "gateways",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("last_heartbeat_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("backlog_recordings", sa.BigInteger(), nullable=False),
        sa.Column("backlog_bytes", sa.BigInteger(), nullable=False),
        sa.Column("refused_recordings", sa.BigInteger(), nullable=False),
        sa.Column("disk_free_bytes", sa.BigInteger(), nullable=False),
        sa.Column("collecting", sa.Boolean(), nullable=False),
        sa.Column("problems", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )

    op.create_table(
        "audit_log",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), server_default=sa.text("now()"), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("details", postgresql.JSONB(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )

    # Containers are compressed already; Postgres would spend a millisecond on each to find that out.
    op.execute("ALTER TABLE containers ALTER COLUMN content SET STORAGE EXTERNAL")

    op.execute(_REFUSE_CHANGE)
    for table in ("containers", "analyses", "audit_log"):
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
