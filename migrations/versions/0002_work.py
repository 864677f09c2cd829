"""The outboxes, the workers and the totals behind the metrics."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TIME = sa.DateTime(timezone=True)
_NOW = sa.text("now()")
_CLOCK = sa.text("clock_timestamp()")


def upgrade() -> None:
    op.create_table(
        "outbox",
        sa.Column("recording_id", sa.Uuid(), sa.ForeignKey("recordings.id"), primary_key=True),
        sa.Column("priority", sa.SmallInteger(), nullable=False),
        sa.Column("queued_at", _TIME, server_default=_CLOCK, nullable=False),
        sa.Column("available_at", _TIME, server_default=_NOW, nullable=False),
        sa.Column("claim", sa.Uuid()),
        sa.Column("published_at", _TIME),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("error", sa.Text()),
        sa.Column("parked_at", _TIME),
    )
    for name, columns, condition in [
        ("outbox_waiting_idx", ["priority", "queued_at"], "parked_at IS NULL"),
        ("outbox_published_idx", ["published_at"], "published_at IS NOT NULL"),
        ("outbox_parked_idx", ["parked_at"], "parked_at IS NOT NULL"),
    ]:
        op.create_index(name, "outbox", columns, postgresql_where=sa.text(condition))

    # Every claim steps over the dead rows at the head of the line, so they must not wait for a share of
    # a long backlog to pile up.
    op.execute(
        "ALTER TABLE outbox SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000)"
    )

    op.create_table(
        "results_outbox",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("queued_at", _TIME, server_default=_NOW, nullable=False),
    )

    op.create_table(
        "workers",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("processes", sa.Integer(), nullable=False),
        sa.Column("seen_at", _TIME, server_default=_NOW, nullable=False),
    )

    op.create_table(
        "verdict_counts",
        sa.Column("study", sa.Text(), primary_key=True),
        sa.Column("gateway", sa.Text(), primary_key=True),
        sa.Column("stage", sa.Text(), primary_key=True),
        sa.Column("reason", sa.Text(), primary_key=True),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("first_at", _TIME, server_default=_CLOCK, nullable=False),
    )

    op.create_table(
        "tallies",
        sa.Column("measure", sa.Text(), primary_key=True),
        sa.Column("label", sa.Text(), primary_key=True),
        sa.Column("bound_s", sa.Double(), primary_key=True),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("sum_s", sa.Double(), nullable=False),
    )
