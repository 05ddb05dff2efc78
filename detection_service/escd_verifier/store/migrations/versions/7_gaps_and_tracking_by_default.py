"""Gaps, the parts of a state that are stored between checkpoints, and a webhook's last error.

`on_alarm` now defaults to `track`, so stored monitors are given the value that they ran with. Those
that failed because records were pruned can now go on.
"""

import json

import sqlalchemy as sa
from alembic import op

revision = "7"
down_revision = "6"

_MONITORS = sa.table(
    "verifier_monitors",
    *map(sa.column, ("id", "status", "reason", "owner", "lease")),
    sa.column("options", sa.JSON),
)
_SPECS = sa.table("verifier_specs", sa.column("monitor_id"), sa.column("document"))


def upgrade() -> None:
    op.add_column("verifier_monitors", sa.Column("reset_after", sa.Text))
    op.add_column("verifier_webhooks", sa.Column("last_error", sa.Text))
    op.execute(
        "UPDATE verifier_webhooks SET last_error = (SELECT error FROM verifier_deliveries "
        "WHERE webhook_id = verifier_webhooks.id AND attempted_at IS NOT NULL "
        "ORDER BY attempted_at DESC LIMIT 1)"
    )
    owner = sa.ForeignKey("verifier_monitors.id", ondelete="CASCADE")
    op.create_table(
        "verifier_recent",
        sa.Column("monitor_id", sa.Text, owner, primary_key=True),
        sa.Column("part", sa.Text, primary_key=True),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "verifier_gaps",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("monitor_id", sa.Text, nullable=False),
        sa.Column("monitor", sa.Text, nullable=False),
        sa.Column("stream", sa.Text, nullable=False),
        sa.Column("stream_uuid", sa.Text, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("began_at", sa.Double),
        sa.Column("ended_at", sa.Double),
        sa.Index("verifier_gaps_by_monitor", "monitor", "seq"),
        sa.Index("verifier_gaps_by_end", "monitor_id", "ended_at"),
        sqlite_autoincrement=True,
    )
    _write_out_on_alarm(op.get_bind())
    pruned = _MONITORS.c.reason.like("it needs the records from % have been pruned%")
    op.execute(
        _MONITORS.update()
        .where(_MONITORS.c.status == "failed", pruned)
        .values(status="waiting", reason="starting", owner=None, lease=None)
    )


def _write_out_on_alarm(connection: sa.Connection) -> None:
    for key, options in connection.execute(sa.select(_MONITORS.c.id, _MONITORS.c.options)).all():
        own = _SPECS.c.monitor_id == key
        document = json.loads(connection.execute(sa.select(_SPECS.c.document).where(own)).one()[0])
        # A preset tracked by default, and also took an empty value for that.
        if not document.get("on_alarm", options["on_alarm"] == "track"):
            document["on_alarm"] = options["on_alarm"]
            connection.execute(_SPECS.update().where(own).values(document=json.dumps(document)))
