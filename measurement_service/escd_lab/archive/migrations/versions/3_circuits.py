"""Which circuits lie side by side in a stream, and whether its bits are detectors."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("lab_streams", sa.Column("circuits", sa.JSON))
    op.add_column(
        "lab_streams", sa.Column("detectors", sa.Boolean, nullable=False, server_default=sa.false())
    )
