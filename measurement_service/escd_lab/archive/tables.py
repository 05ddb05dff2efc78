"""Today's schema. A change here needs a new file in `migrations/versions`.

Times are nanoseconds since the Unix epoch.
"""

import sqlalchemy as sa

metadata = sa.MetaData()

streams = sa.Table(
    "lab_streams",
    metadata,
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
    # The newest segments, which are still too small to be worth merging.
    sa.Column("loose_index", sa.BigInteger, key="unmerged_index", nullable=False),
    sa.Column("loose_bytes", sa.Integer, key="unmerged_bytes", nullable=False),
    # Who may run the stream's source, and until when by the database's clock.
    sa.Column("lease", sa.Text),
    sa.Column("lease_until", sa.BigInteger, nullable=False),
    # Why the settings were not all random, and whether those from format 1 still await an audit.
    sa.Column("nonrandom", sa.Text, nullable=False, server_default=sa.text("''")),
    sa.Column("unaudited", sa.Boolean, nullable=False, server_default=sa.false()),
    # `Layout.serialized`.
    sa.Column("layout", sa.Text, nullable=False, server_default=sa.text("'{}'")),
    # An outside producer's; a source has its own in lab.toml.
    sa.Column("stall_after", sa.Double),
    # Why no more records are expected; empty while they are.
    sa.Column("finished", sa.Text, nullable=False, server_default=sa.text("''")),
    # Whether its circuits are read in the order declared, whatever they measure.
    sa.Column("declared_order", sa.Boolean, nullable=False, server_default=sa.false()),
    # Whether every record so far had readout flips.
    sa.Column("readout_flips", sa.Boolean, nullable=False, server_default=sa.false()),
    # Where an IBM source's circuit starts on the device, so that a restart does not move it.
    sa.Column("start_qubits", sa.JSON(none_as_null=True)),
)

segments = sa.Table(
    "lab_segments",
    metadata,
    sa.Column("stream_id", sa.Integer, sa.ForeignKey(streams.c.id), primary_key=True),
    sa.Column("next_index", sa.BigInteger, primary_key=True),
    # By the running time, not the wall clock.
    sa.Column("stored_at", sa.BigInteger, nullable=False),
    sa.Column("batches", sa.LargeBinary, nullable=False),
)

jobs = sa.Table(
    "lab_jobs",
    metadata,
    sa.Column("stream_id", sa.Integer, sa.ForeignKey(streams.c.id), primary_key=True),
    # UTF-8 bytes, because a producer's job id may hold a NUL and PostgreSQL's text may not.
    sa.Column("job_id", sa.LargeBinary, primary_key=True),
    sa.Column("records", sa.BigInteger, nullable=False),
)

# The jobs whose ids are `series` and a number from `first` to `last`. Each has had `records`.
job_series = sa.Table(
    "lab_job_series",
    metadata,
    sa.Column("stream_id", sa.Integer, sa.ForeignKey(streams.c.id), primary_key=True),
    sa.Column("series", sa.LargeBinary, primary_key=True),
    sa.Column("first", sa.BigInteger, primary_key=True),
    sa.Column("last", sa.BigInteger, nullable=False),
    sa.Column("records", sa.BigInteger, nullable=False),
)

running_time = sa.Table(
    "lab_running_time", metadata, sa.Column("now", sa.BigInteger, nullable=False)
)

submissions = sa.Table(
    "lab_submissions",
    metadata,
    sa.Column("tag", sa.Text, primary_key=True),
    sa.Column("stream_id", sa.Integer, sa.ForeignKey(streams.c.id), nullable=False),
    sa.Column("created_at", sa.BigInteger, nullable=False),
    sa.Column("backend", sa.Text, nullable=False),
    sa.Column("shots", sa.BigInteger, nullable=False),
    # Packed as in a batch. NULL once the job is archived or given up.
    sa.Column("settings", sa.LargeBinary),
    # Its readout flips, if it has any: a byte for each outcome bit. NULL as soon as `settings` is.
    sa.Column("flips", sa.LargeBinary),
    sa.Column("job_id", sa.Text),
    # The CRN that pays; NULL in rows from format 1.
    sa.Column("instance", sa.Text),
    # The most that one job can cost, what all jobs with the tag are charged, and if that is final.
    sa.Column("max_seconds", sa.Double, nullable=False, server_default=sa.text("0")),
    sa.Column("charged_shots", sa.BigInteger, nullable=False, server_default=sa.text("0")),
    sa.Column("charged_seconds", sa.Double, nullable=False, server_default=sa.text("0")),
    sa.Column("settled", sa.Boolean, nullable=False, server_default=sa.false()),
    # Once it is closed: archived, cut off or failed. NULL in rows from before format 5.
    sa.Column("ending", sa.Text),
    # IBM's seconds for the dearest job with the tag, if all have them; its resource units for all.
    sa.Column("billed_seconds", sa.Double),
    sa.Column("billed_units", sa.Double),
)
