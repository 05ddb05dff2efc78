"""Incidents, their state beside each detector's, and which events a webhook wants."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("verifier_checkpoints", sa.Column("incidents", sa.LargeBinary))
    op.add_column("verifier_webhooks", sa.Column("events", sa.JSON(none_as_null=True)))
    op.create_table(
        "verifier_incidents",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("monitor_id", sa.Text, nullable=False),
        sa.Column("monitor", sa.Text, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
        sa.Column("stream", sa.Text),
        sa.Column("record", sa.BigInteger),
        sa.Column("measured_at", sa.Double),
        sa.Column("firing", sa.Boolean),
        sa.Column("resolved_record", sa.BigInteger),
        sa.Column("resolved_measured_at", sa.Double),
        sa.Column("merged", sa.Boolean, nullable=False),
        sa.Index("verifier_incidents_firing", "firing", "monitor_id"),
        sa.Index("verifier_incidents_by_monitor", "monitor", "seq"),
        sa.Index("verifier_incidents_by_stream", "stream", "seq"),
        sqlite_autoincrement=True,
    )
