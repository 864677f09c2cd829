"""Requests for an extra recording, and the kind of each device."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"
compatible_with = "0003"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "recording_requests",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("implant_serial", sa.Text(), sa.ForeignKey("implants.serial"), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("requested_by", sa.Text()),
        sa.Column("requested_at", _TIME, nullable=False),
        sa.Column("due_at", _TIME, nullable=False),
        sa.Column("lapses_at", _TIME, nullable=False),
    )
    op.create_index(
        "recording_requests_implant_serial_requested_at_idx",
        "recording_requests",
        ["implant_serial", "requested_at"],
    )

    op.add_column("implants", sa.Column("kind", sa.Text()))
    op.add_column("implants", sa.Column("takes_requests", sa.Boolean()))
    op.add_column("implants", sa.Column("extra_per_day", sa.Integer(), server_default="24", nullable=False))
    op.add_column("recordings", sa.Column("requested", sa.Boolean(), server_default="false", nullable=False))
