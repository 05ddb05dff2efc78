"""A count of each monitor's edits, by which a stale one is told apart."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column(
        "verifier_monitors", sa.Column("revision", sa.Integer, nullable=False, server_default="0")
    )
