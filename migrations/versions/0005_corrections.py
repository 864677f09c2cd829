"""Withdrawn and corrected recordings, former names, animals that left, closed studies, and reviews."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"
compatible_with = "0003"


def upgrade() -> None:
    timestamp = sa.DateTime(timezone=True)

    op.add_column("studies", sa.Column("closed_at", timestamp))

    op.add_column("animals", sa.Column("left_at", timestamp))
    op.add_column("animals", sa.Column("left_as", sa.Text()))
    op.add_column("animals", sa.Column("left_reason", sa.Text()))

    op.add_column("assignments", sa.Column("cut_short", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("assignments", sa.Column("planned_end", timestamp))

    op.add_column("recordings", sa.Column("moved", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("recordings", sa.Column("original_recorded_at", timestamp))
    op.add_column("recordings", sa.Column("withdrawn_cause", sa.Text()))
    op.add_column("recordings", sa.Column("withdrawn_from", sa.Text()))
    op.add_column("recordings", sa.Column("withdrawn_reason", sa.Text()))
    op.add_column("recordings", sa.Column("withdrawn_at", timestamp))
    op.add_column("recordings", sa.Column("withdrawn_by", sa.Text()))
    op.create_foreign_key(
        "recordings_withdrawn_from_fkey",
        "recordings",
        "animals",
        ["withdrawn_from"],
        ["id"],
        postgresql_not_valid=True,
    )

    op.create_table(
        "animal_aliases",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("animal_id", sa.Text(), sa.ForeignKey("animals.id", ondelete="CASCADE"), nullable=False),
    )
    op.create_index("animal_aliases_animal_id_idx", "animal_aliases", ["animal_id"])

    op.create_table(
        "recording_files",
        sa.Column("recording_id", sa.Uuid(), sa.ForeignKey("recordings.id"), primary_key=True),
        sa.Column("file_id", sa.Uuid(), nullable=False),
        sa.Column("file_name", sa.Text()),
        sa.Column("digest", sa.LargeBinary()),
    )
    op.create_index("recording_files_file_id_idx", "recording_files", ["file_id"])
    op.create_index("recording_files_digest_idx", "recording_files", ["digest"])

    op.create_table(
        "reviews",
        sa.Column("recording_id", sa.Uuid(), sa.ForeignKey("recordings.id"), primary_key=True),
        sa.Column("analysis_id", sa.BigInteger(), sa.ForeignKey("analyses.id"), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("made_at", timestamp, nullable=False, server_default=sa.func.now()),
    )
