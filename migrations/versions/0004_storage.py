"""Samples outside Postgres, the record of compatible revisions, and quicker claims and scrapes."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"
compatible_with = "0003"

# Moving samples and removing an archived study ask for this setting in their own transaction.
_REFUSE_CHANGE = """
CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' AND TG_TABLE_NAME != 'audit_log'
        AND current_setting('beatfold.allow_delete', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', ERRCODE = 'restrict_violation';
END $$
"""

# A trigger, so that the uploads of an earlier release count too. It never waits for a locked row.
_NOTE_LAST_RECORDING = """
CREATE FUNCTION note_last_recording() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE implants SET last_recording_at = least(NEW.recorded_at, NEW.received_at)
    WHERE serial = (
        SELECT serial FROM implants
        WHERE serial = NEW.implant_serial
            AND coalesce(last_recording_at, '-infinity') < least(NEW.recorded_at, NEW.received_at)
        FOR NO KEY UPDATE SKIP LOCKED
    );
    RETURN NULL;
END $$
"""


def upgrade() -> None:
    op.create_table(
        "schema_revisions",
        sa.Column("revision", sa.Text(), primary_key=True),
        sa.Column("compatible_with", sa.Text(), nullable=False),
    )
    op.create_table(
        "sample_stores",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("url", sa.Text(), nullable=False, unique=True),
    )
    op.create_table(
        "sample_objects",
        sa.Column("recording_id", sa.Uuid(), sa.ForeignKey("recordings.id"), primary_key=True),
        sa.Column("store_id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("byte_count", sa.Integer(), nullable=False),
        sa.Column("sha256", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "sample_orphans",
        sa.Column("store_id", sa.Integer(), sa.ForeignKey("sample_stores.id"), primary_key=True),
        sa.Column("key", sa.Text(), primary_key=True),
        sa.Column("delete_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.execute(_REFUSE_CHANGE)
    op.execute(_NOTE_LAST_RECORDING)

    op.add_column("workers", sa.Column("uses_kafka", sa.Boolean(), server_default="true", nullable=False))
    op.add_column("implants", sa.Column("last_recording_at", sa.DateTime(timezone=True)))
    op.add_column("outbox", sa.Column("recorded_at", sa.DateTime(timezone=True)))
    op.execute(
        "CREATE TRIGGER note_last_recording AFTER INSERT ON recordings FOR EACH ROW "
        "WHEN (NEW.implant_serial IS NOT NULL AND NEW.recorded_at > now() - interval '1 week') "
        "EXECUTE FUNCTION note_last_recording()"
    )
