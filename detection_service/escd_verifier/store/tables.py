"""Today's schema. A change here needs a new file in `migrations/versions`.

Times are seconds since the Unix epoch. The bulky parts of a monitor have tables of their own,
because a row is rewritten whole each time that it changes.
"""

import time
from typing import Any

import sqlalchemy as sa
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Table, Text

Row = sa.Row[*tuple[Any, ...]]

metadata = sa.MetaData()


def _sequence() -> Column[int]:
    return Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _owned_by(column: Column[str], **options: Any) -> Column[str]:
    name = column.table.name.removeprefix("verifier_").removesuffix("s")
    return Column(f"{name}_id", Text, sa.ForeignKey(column, ondelete="CASCADE"), **options)


monitors = Table(
    "verifier_monitors",
    metadata,
    _sequence(),
    Column("id", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False, unique=True),
    Column("stream", Text, nullable=False),
    Column("lab", Text),
    Column("options", sa.JSON, nullable=False),
    Column("warnings", sa.JSON, nullable=False),
    Column("created_at", Double, nullable=False),
    # A run lasts from registration or a reset to the next reset.
    Column("run", Text, nullable=False),
    Column("start", Text, nullable=False),
    # These two are null until a lab has said which stream bears the name.
    Column("stream_uuid", Text),
    Column("cursor", BigInteger),
    Column("status", Text, nullable=False),
    Column("reason", Text),
    Column("log_statistic", Double, nullable=False),
    Column("alarms", BigInteger, nullable=False),
    Column("owner", Text),
    Column("lease", Text),
    # The warnings of this run, which come and go with its records.
    Column("findings", sa.JSON),
    Column("condition", sa.JSON),  # a `condition.Condition`
    # The stream's end when the run began. Alarms before it are replayed.
    Column("live_from", BigInteger),
    # How often it has been edited.
    Column("revision", Integer, nullable=False, server_default="0"),
    # Set while an edit waits for the state at the cursor.
    Column("state_wanted_at", Double),
    # The id of its last alarm before this run.
    Column("reset_after", Text),
    sqlite_autoincrement=True,
)

specs = Table(
    "verifier_specs",
    metadata,
    _owned_by(monitors.c.id, primary_key=True),
    Column("observables", sa.JSON, nullable=False),
    Column("document", Text, nullable=False),
    # Null until this run has been built for its stream.
    Column("stream_facts", sa.JSON(none_as_null=True)),
)

checkpoints = Table(
    "verifier_checkpoints",
    metadata,
    _owned_by(monitors.c.id, primary_key=True),
    Column("anchor", sa.JSON),  # a `progress.LastBatch`
    Column("state", LargeBinary, nullable=False),
    Column("incidents", LargeBinary),  # the state of its `Tracker`
)

# What has changed since a checkpoint and could not be found again if its records were pruned.
# The parts are those of a `progress.Recent`, compressed.
recent = Table(
    "verifier_recent",
    metadata,
    _owned_by(monitors.c.id, primary_key=True),
    Column("part", Text, primary_key=True),
    Column("state", LargeBinary, nullable=False),
)

traces = Table(
    "verifier_traces",
    metadata,
    _owned_by(monitors.c.id, primary_key=True),
    Column("record", BigInteger, primary_key=True),
    Column("rounds", BigInteger, nullable=False),
    Column("measured_at", Double, nullable=False),
    Column("log_statistic", Double, nullable=False),
    Column("means", LargeBinary, nullable=False),
)


def _listed(noun: str, *own: Column[Any]) -> Table:
    """For documents that `listing` chooses among. They outlive their monitor: no foreign key."""
    name = f"verifier_{noun}"
    return Table(
        name,
        metadata,
        _sequence(),
        Column("id", Text, nullable=False, unique=True),
        Column("monitor_id", Text, nullable=False),
        Column("monitor", Text, nullable=False),
        Column("document", Text, nullable=False),
        # Copies from the document, to filter by.
        Column("stream", Text),
        Column("record", BigInteger),
        Column("measured_at", Double),
        Column("firing", Boolean),
        *own,
        sa.Index(f"{name}_firing", "firing", "monitor_id"),
        sa.Index(f"{name}_by_monitor", "monitor", "seq"),
        sa.Index(f"{name}_by_stream", "stream", "seq"),
        sqlite_autoincrement=True,
    )


alarms = _listed("alarms")

incidents = _listed(
    "incidents",
    Column("resolved_record", BigInteger),
    Column("resolved_measured_at", Double),
    Column("merged", Boolean, nullable=False),
)

# A row is a `views.Gap`. Like alarms, they outlive their monitor.
gaps = Table(
    "verifier_gaps",
    metadata,
    _sequence(),
    Column("id", Text, nullable=False, unique=True),
    Column("monitor_id", Text, nullable=False),
    Column("monitor", Text, nullable=False),
    Column("stream", Text, nullable=False),
    Column("stream_uuid", Text, nullable=False),
    Column("cause", Text, nullable=False),
    Column("start", BigInteger, nullable=False),
    Column("stop", BigInteger, nullable=False),
    Column("began_at", Double),
    Column("ended_at", Double),
    sa.Index("verifier_gaps_by_monitor", "monitor", "seq"),
    sa.Index("verifier_gaps_by_end", "monitor_id", "ended_at"),
    sqlite_autoincrement=True,
)

webhooks = Table(
    "verifier_webhooks",
    metadata,
    _sequence(),
    Column("id", Text, nullable=False, unique=True),
    Column("url", Text, nullable=False),
    Column("secret", Text, nullable=False),
    Column("monitors", sa.JSON),
    Column("format", Text, nullable=False),
    Column("disabled", Boolean, nullable=False),
    Column("paused_until", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    # Null for those that its format gets unless it asks.
    Column("events", sa.JSON(none_as_null=True)),
    # Why the latest attempt failed; null if it arrived.
    Column("last_error", Text),
    sqlite_autoincrement=True,
)

deliveries = Table(
    "verifier_deliveries",
    metadata,
    _sequence(),
    Column("id", Text, nullable=False, unique=True),
    _owned_by(webhooks.c.id, nullable=False),
    Column("type", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("queued_at", Double, nullable=False),
    Column("due_at", Double, nullable=False),
    Column("claimed_until", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("attempted_at", Double),
    Column("response_status", Integer),
    Column("error", Text),
    sa.Index("verifier_deliveries_by_webhook", "webhook_id", "status", "seq"),
    sa.Index("verifier_deliveries_by_subject", "webhook_id", "status", "subject", "seq"),
    sa.Index("verifier_deliveries_by_due_time", "webhook_id", "status", "due_at"),
    sqlite_autoincrement=True,
)

# The events that are yet to go into a Slack-style webhook's digest.
digest_entries = Table(
    "verifier_digest_entries",
    metadata,
    _sequence(),
    _owned_by(webhooks.c.id, nullable=False),
    Column("monitor", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("alarm_id", Text, nullable=False),  # or an incident's
    sa.Index("verifier_digest_entries_by_monitor", "webhook_id", "monitor", "seq"),
    sqlite_autoincrement=True,
)

stalls = Table(
    "verifier_stalls",
    metadata,
    Column("stream_uuid", Text, primary_key=True),
    Column("stalled", Boolean, nullable=False),
    Column("next_index", BigInteger, nullable=False),
)

verifiers = Table(
    "verifier_processes",
    metadata,
    Column("id", Text, primary_key=True),
    Column("seen_at", Double, nullable=False),
)


def now(connection: sa.Connection) -> float:
    """By the database's clock, which verifiers on several machines can agree on. It may step."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.scalar(sa.text("SELECT extract(epoch FROM clock_timestamp())")))
