"""Kinds of alert, their rules' state, limits of heart rate, and deliveries by mail.

The big tables gain only nullable columns. Workers rebuild each animal's history after the upgrade.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0006"
down_revision = "0005"
compatible_with = "0003"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_tables()
    _extend_alerts()
    _extend_deliveries()

    op.add_column("implants", sa.Column("battery_low_since", _TIME))
    op.add_column("daily_index", sa.Column("carried", JSONB()))
    op.add_column("history", sa.Column("findings", JSONB()))
    op.add_column("history", sa.Column("ventricular_share", sa.Double()))


def _create_tables() -> None:
    op.create_table(
        "daily_status",
        sa.Column("animal_id", sa.Text(), sa.ForeignKey("animals.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("last_usable_at", _TIME),
        sa.Column("in_doubt", sa.Boolean(), nullable=False),
        sa.Column("status", JSONB(), nullable=False),
        sa.Column("episodes", JSONB()),
    )
    op.create_table(
        "heart_rate_limits",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("study_id", sa.Text(), sa.ForeignKey("studies.id", ondelete="CASCADE"), index=True),
        sa.Column("animal_id", sa.Text(), sa.ForeignKey("animals.id", ondelete="CASCADE"), index=True),
        sa.Column("since", _TIME, nullable=False),
        sa.Column("low_bpm", sa.Double()),
        sa.Column("high_bpm", sa.Double()),
        sa.CheckConstraint("num_nonnulls(study_id, animal_id) = 1", name="heart_rate_limits_have_one_owner"),
    )
    op.create_table(
        "mail_recipients",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("study_id", sa.Text(), sa.ForeignKey("studies.id", ondelete="CASCADE"), index=True),
        sa.Column("created_at", _TIME, server_default=sa.text("now()"), nullable=False),
        sa.Column(
            "severities", ARRAY(sa.Text()), server_default="{urgent,warning,equipment}", nullable=False
        ),
        sa.Column("events", ARRAY(sa.Text()), server_default="{alert.raised}", nullable=False),
    )


def _extend_alerts() -> None:
    columns: list[tuple[str, sa.types.TypeEngine[Any], str | None]] = [
        ("kind", sa.Text(), "decompensation"),
        ("cause", sa.Text(), ""),
        ("summary", sa.Text(), ""),
        ("last_seen_at", _TIME, None),
        ("recording_ids", ARRAY(sa.Uuid()), "{}"),
        ("inherited", JSONB(), None),
        ("historical", sa.Boolean(), "false"),
        ("announced_at", _TIME, None),
        ("repeats", sa.Integer(), "0"),
        ("closed_at", _TIME, None),
        ("closed_by", sa.Text(), None),
        ("closing_note", sa.Text(), None),
        ("closed_through", _TIME, None),
    ]
    for name, kind, default in columns:
        op.add_column("alerts", sa.Column(name, kind, server_default=default, nullable=default is None))


def _extend_deliveries() -> None:
    for name, default in [("severities", "{urgent,warning,equipment}"), ("events", "{alert.raised}")]:
        op.add_column("webhooks", sa.Column(name, ARRAY(sa.Text()), server_default=default, nullable=False))

    recipient = sa.ForeignKey("mail_recipients.id", ondelete="CASCADE")
    op.add_column("deliveries", sa.Column("recipient_id", sa.BigInteger(), recipient))
    op.add_column("deliveries", sa.Column("event", sa.Text(), server_default="alert.raised", nullable=False))
    op.add_column("deliveries", sa.Column("repeat", sa.Integer(), server_default="0", nullable=False))
    op.alter_column("deliveries", "webhook_id", nullable=True)

    # The first release's deliveries all take the defaults, so they stay as unique as they were.
    op.drop_constraint("deliveries_webhook_id_alert_id_key", "deliveries")
    for receiver in ("webhook_id", "recipient_id"):
        columns = [receiver, "alert_id", "event", "repeat"]
        op.create_unique_constraint(f"deliveries_{'_'.join(columns)}_key", "deliveries", columns)
