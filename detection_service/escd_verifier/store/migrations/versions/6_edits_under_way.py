"""When an edit last asked for a monitor's whole state."""

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.add_column("verifier_monitors", sa.Column("state_wanted_at", sa.Double))
