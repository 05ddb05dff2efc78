"""IBM's bills, the qubits that a circuit starts on, and jobs that are numbered in a series."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("lab_streams", sa.Column("start_qubits", sa.JSON))
    op.add_column("lab_submissions", sa.Column("ending", sa.Text))
    op.add_column("lab_submissions", sa.Column("billed_seconds", sa.Double))
    op.add_column("lab_submissions", sa.Column("billed_units", sa.Double))
    op.create_table(
        "lab_job_series",
        sa.Column("stream_id", sa.Integer, sa.ForeignKey("lab_streams.id"), primary_key=True),
        sa.Column("series", sa.LargeBinary, primary_key=True),
        sa.Column("first", sa.BigInteger, primary_key=True),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("records", sa.BigInteger, nullable=False),
    )
