"""A stream's layout in one column, as JSON."""

import json

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"

_FACTS = ("physical_qubits", "couplings", "circuits", "detectors", "probes")
_STREAMS = sa.table(
    "lab_streams",
    sa.column("id"),
    sa.column("layout"),
    *(sa.column(name, sa.Boolean if name == "detectors" else sa.JSON) for name in _FACTS),
)


def upgrade() -> None:
    empty = sa.text("'{}'")
    op.add_column("lab_streams", sa.Column("layout", sa.Text, nullable=False, server_default=empty))
    connection = op.get_bind()
    for row in connection.execute(_STREAMS.select()).mappings().all():
        known = {name: row[name] for name in _FACTS if row[name]}
        # The other facts follow from the probes.
        layout = json.dumps({"probes": row["probes"]} if row["probes"] else known)
        connection.execute(_STREAMS.update().where(_STREAMS.c.id == row["id"]), {"layout": layout})
    for name in _FACTS:
        op.drop_column("lab_streams", name)
