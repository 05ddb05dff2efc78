"""What a stream prepared, if it probes a chip."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("lab_streams", sa.Column("probes", sa.JSON))
