"""The first format of the archive."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "lab_streams",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("uuid", sa.Text, nullable=False),
        sa.Column("qubits", sa.Integer, nullable=False),
        sa.Column("ensemble", sa.Text, nullable=False),
        sa.Column("shots_per_setting", sa.Integer, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("first_index", sa.BigInteger, nullable=False),
        sa.Column("next_index", sa.BigInteger, nullable=False),
        sa.Column("last_record_at", sa.BigInteger, nullable=False),
        sa.Column("loose_index", sa.BigInteger, nullable=False),
        sa.Column("loose_bytes", sa.Integer, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("lease_until", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "lab_segments",
        sa.Column("stream_id", sa.Integer, sa.ForeignKey("lab_streams.id"), primary_key=True),
        sa.Column("next_index", sa.BigInteger, primary_key=True),
        sa.Column("stored_at", sa.BigInteger, nullable=False),
        sa.Column("batches", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "lab_jobs",
        sa.Column("stream_id", sa.Integer, sa.ForeignKey("lab_streams.id"), primary_key=True),
        sa.Column("job_id", sa.LargeBinary, primary_key=True),
        sa.Column("records", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "lab_submissions",
        sa.Column("tag", sa.Text, primary_key=True),
        sa.Column("stream_id", sa.Integer, sa.ForeignKey("lab_streams.id"), nullable=False),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("backend", sa.Text, nullable=False),
        sa.Column("shots", sa.BigInteger, nullable=False),
        sa.Column("settings", sa.LargeBinary),
        sa.Column("job_id", sa.Text),
    )
