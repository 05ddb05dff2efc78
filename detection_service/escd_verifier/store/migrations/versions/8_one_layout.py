"""A monitor's facts about its stream hold one serialized layout.

A monitor whose spec may have stood for other observables is marked. It is brought up to date when
its stream is next known, in `runner/loading.py`.
"""

import json

import sqlalchemy as sa
from alembic import op

revision = "8"
down_revision = "7"

_SPECS = sa.table(
    "verifier_specs",
    sa.column("monitor_id"),
    sa.column("document"),
    sa.column("stream_facts", sa.JSON),
)


def upgrade() -> None:
    connection = op.get_bind()
    for key in connection.scalars(sa.select(_SPECS.c.monitor_id)).all():
        own = _SPECS.c.monitor_id == key
        _, document, known = connection.execute(_SPECS.select().where(own)).one()
        if known is None:
            continue
        facts = {"random_settings": known.pop("random_settings", True)}
        spec = json.loads(document)
        has_each = any(entry.get("each") for entry in spec.get("observables") or [])
        if has_each or spec.get("preset"):
            facts["as_released"] = True
        known.pop("each_by_name", None)
        layout = {name: fact for name, fact in known.items() if fact}
        facts["layout"] = json.dumps({"probes": layout["probes"]} if "probes" in layout else layout)
        connection.execute(_SPECS.update().where(own).values(stream_facts=facts))
