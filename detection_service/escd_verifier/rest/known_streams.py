"""The streams to show: those that a lab has listed, and those that only the store still knows."""

import sqlalchemy as sa

from escd_shared.batch import encode_shape
from escd_shared.records import Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.store import monitors
from escd_verifier.store.condition import Condition


def known_streams(connection: sa.Connection, labs: Labs) -> list[LabStream]:
    """If a lab is away since the verifier started, its streams are as their monitors left them."""
    listed, away = labs.streams(), [lab for lab in labs.all if lab.error and not lab.streams]
    seen = {found.stream.uuid for found in listed}
    rows = monitors.listed(connection) if away else ()
    for row in sorted(rows, key=lambda row: row.cursor or 0, reverse=True):
        lab = next((lab for lab in away if row.lab in (None, lab.name)), None)
        condition = Condition.of(row)
        if lab is None or row.stream_uuid in seen or condition.shape is None:
            continue
        if facts := monitors.stream_facts_of(connection, row.id):
            stream = pb.Stream(
                name=row.stream,
                uuid=row.stream_uuid,
                shape=encode_shape(Shape(**condition.shape)),
                layout=facts["layout"],
                next_index=row.cursor,
                last_record_at=int((condition.measured_at or 0) * 1e9),
            )
            listed.append(LabStream(lab, stream))
            seen.add(row.stream_uuid)
    return listed
