"""What a stream remembers beside its records."""

import time

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    clock = op.create_table("lab_running_time", sa.Column("now", sa.BigInteger, nullable=False))
    op.bulk_insert(clock, [{"now": time.time_ns()}])
    for column in (
        sa.Column("nonrandom", sa.Text, nullable=False, server_default=sa.text("''")),
        sa.Column("unaudited", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("physical_qubits", sa.JSON),
        sa.Column("couplings", sa.JSON),
        sa.Column("stall_after", sa.Double),
        sa.Column("finished", sa.Text, nullable=False, server_default=sa.text("''")),
        sa.Column("declared_order", sa.Boolean, nullable=False, server_default=sa.false()),
        sa.Column("readout_flips", sa.Boolean, nullable=False, server_default=sa.false()),
    ):
        op.add_column("lab_streams", column)
    # Format 1 kept no note of allow_nonrandom.
    op.execute("UPDATE lab_streams SET unaudited = TRUE WHERE source = 'append'")
    # Nor of an import's end, but a stream that holds nothing else is not waiting for records.
    imported = sa.text(
        "UPDATE lab_streams SET finished = 'imported' WHERE next_index = (SELECT sum(records) "
        "FROM lab_jobs WHERE stream_id = lab_streams.id AND substr(job_id, 1, 7) = :prefix)"
    )
    op.execute(imported.bindparams(prefix=b"import:"))
    # Its sources dropped a circuit's measurements.
    op.execute("UPDATE lab_streams SET declared_order = TRUE WHERE source <> 'append'")
    for column in (
        sa.Column("flips", sa.LargeBinary),
        sa.Column("instance", sa.Text),
        sa.Column("max_seconds", sa.Double, nullable=False, server_default=sa.text("0")),
        sa.Column("charged_shots", sa.BigInteger, nullable=False, server_default=sa.text("0")),
        sa.Column("charged_seconds", sa.Double, nullable=False, server_default=sa.text("0")),
        sa.Column("settled", sa.Boolean, nullable=False, server_default=sa.false()),
    ):
        op.add_column("lab_submissions", column)
    # Format 1 kept no bills, so IBM's rule of thumb stands in for them.
    op.execute(
        "UPDATE lab_submissions SET charged_shots = shots, settled = (settings IS NULL), "
        "max_seconds = 2 + 0.00035 * shots, charged_seconds = 2 + 0.00035 * shots"
    )
