"""Indexes by which a long backlog of deliveries need not be read through."""

from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    for name, columns in (("subject", ["subject", "seq"]), ("due_time", ["due_at"])):
        op.create_index(
            f"verifier_deliveries_by_{name}",
            "verifier_deliveries",
            ["webhook_id", "status", *columns],
        )
