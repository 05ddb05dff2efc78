"""The first format. A released migration is never edited."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Double, Integer, LargeBinary, Text

revision = "1"
down_revision = None

_NUMBERED = BigInteger().with_variant(Integer, "sqlite")


def _required(**columns: type[sa.types.TypeEngine[Any]]) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in columns.items()]


def _optional(**columns: type[sa.types.TypeEngine[Any]]) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in columns.items()]


def _numbered_table(name: str, *columns: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("seq", _NUMBERED, primary_key=True),
        sa.Column("id", Text, nullable=False, unique=True),
        *columns,
        sqlite_autoincrement=True,
    )


def _monitor_table(name: str, *columns: sa.schema.SchemaItem) -> None:
    owner = sa.ForeignKey("verifier_monitors.id", ondelete="CASCADE")
    op.create_table(name, sa.Column("monitor_id", Text, owner, primary_key=True), *columns)


def upgrade() -> None:
    _numbered_table(
        "verifier_monitors",
        sa.Column("name", Text, nullable=False, unique=True),
        *_required(stream=Text, options=JSON, warnings=JSON, created_at=Double, run=Text),
        *_required(start=Text, status=Text, log_statistic=Double, alarms=BigInteger),
        *_optional(lab=Text, stream_uuid=Text, cursor=BigInteger, reason=Text),
        *_optional(owner=Text, lease=Text),
    )
    _monitor_table("verifier_specs", *_required(observables=JSON, document=Text))
    _monitor_table("verifier_checkpoints", *_optional(anchor=JSON), *_required(state=LargeBinary))
    _monitor_table(
        "verifier_traces",
        sa.Column("record", BigInteger, primary_key=True),
        *_required(rounds=BigInteger, measured_at=Double, log_statistic=Double, means=LargeBinary),
    )
    _numbered_table("verifier_alarms", *_required(monitor_id=Text, monitor=Text, document=Text))
    op.create_index("verifier_alarms_by_monitor", "verifier_alarms", ["monitor", "seq"])
    _numbered_table(
        "verifier_webhooks",
        *_required(url=Text, secret=Text, format=Text, disabled=Boolean),
        *_required(paused_until=Double, created_at=Double),
        *_optional(monitors=JSON),
    )
    owner = sa.ForeignKey("verifier_webhooks.id", ondelete="CASCADE")
    _numbered_table(
        "verifier_deliveries",
        sa.Column("webhook_id", Text, owner, nullable=False),
        *_required(type=Text, subject=Text, body=Text, status=Text, attempts=Integer),
        *_required(queued_at=Double, due_at=Double, claimed_until=Double),
        *_optional(attempted_at=Double, response_status=Integer, error=Text),
    )
    op.create_index(
        "verifier_deliveries_by_webhook", "verifier_deliveries", ["webhook_id", "status", "seq"]
    )
    op.create_table(
        "verifier_stalls",
        sa.Column("stream_uuid", Text, primary_key=True),
        *_required(stalled=Boolean, next_index=BigInteger),
    )
    op.create_table(
        "verifier_processes", sa.Column("id", Text, primary_key=True), *_required(seen_at=Double)
    )
