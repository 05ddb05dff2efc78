"""Alarm filters, tracking and digests, and the evidence that stored monitors have."""

import json
from datetime import datetime

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    _add_alarm_columns()
    op.add_column("verifier_alarms", sa.Column("firing", sa.Boolean))
    op.create_index("verifier_alarms_firing", "verifier_alarms", ["firing", "monitor_id"])
    for name, kind in (("findings", sa.JSON), ("condition", sa.JSON), ("live_from", sa.BigInteger)):
        op.add_column("verifier_monitors", sa.Column(name, kind))
    op.add_column("verifier_specs", sa.Column("stream_facts", sa.JSON))
    _keep_shadow_evidence()
    _add_digest_entries()


def _add_digest_entries() -> None:
    webhook = sa.ForeignKey("verifier_webhooks.id", ondelete="CASCADE")
    op.create_table(
        "verifier_digest_entries",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("webhook_id", sa.Text, webhook, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("monitor", "type", "alarm_id")),
        sa.Index("verifier_digest_entries_by_monitor", "webhook_id", "monitor", "seq"),
        sqlite_autoincrement=True,
    )


def _keep_shadow_evidence() -> None:
    """A monitor that names no evidence now means `auto`, but these have a shadow's state."""
    monitors = sa.table("verifier_monitors", sa.column("id"), sa.column("options", sa.JSON))
    specs = sa.table("verifier_specs", sa.column("monitor_id"), sa.column("document"))
    connection, shadow = op.get_bind(), {"evidence": "shadow"}
    for key, options in connection.execute(monitors.select()).all():
        connection.execute(
            monitors.update().where(monitors.c.id == key), {"options": options | shadow}
        )
        own = specs.c.monitor_id == key
        document = json.loads(
            connection.execute(sa.select(specs.c.document).where(own)).scalar_one()
        )
        connection.execute(specs.update().where(own), {"document": json.dumps(document | shadow)})


def _add_alarm_columns() -> None:
    for name, kind in (("stream", sa.Text), ("record", sa.BigInteger), ("measured_at", sa.Double)):
        op.add_column("verifier_alarms", sa.Column(name, kind))
    read = sa.text(
        "SELECT seq, document FROM verifier_alarms WHERE seq > :seq ORDER BY seq LIMIT 1000"
    )
    write = sa.text(
        "UPDATE verifier_alarms SET stream = :stream, record = :record, measured_at = :time "
        "WHERE seq = :seq"
    )
    connection, last = op.get_bind(), 0
    while rows := connection.execute(read, {"seq": last}).all():
        connection.execute(write, [_alarm_columns(*row) for row in rows])
        last = rows[-1].seq
    op.create_index("verifier_alarms_by_stream", "verifier_alarms", ["stream", "seq"])


def _alarm_columns(seq: int, document: str) -> dict[str, object]:
    alarm = json.loads(document)
    time = datetime.fromisoformat(alarm["measured_at"] or alarm["raised_at"]).timestamp()
    return {"seq": seq, "stream": alarm["stream"], "record": alarm["record"], "time": time}
