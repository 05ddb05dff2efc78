"""Which streams have been reported as stalled, so that each change is reported once."""

from typing import NamedTuple

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier.store import outbox
from escd_verifier.store.events import Event
from escd_verifier.store.tables import Row, stalls


class StallCheck(NamedTuple):
    stalled: bool
    next_index: int
    from_lab: bool
    """The lab itself shows the stall, or the growth. An archive can shrink when it is restored."""


def reported(connection: sa.Connection) -> dict[str, Row]:
    return {row.stream_uuid: row for row in connection.execute(stalls.select())}


def stalled(connection: sa.Connection) -> set[str]:
    return {uuid for uuid, row in reported(connection).items() if row.stalled}


def is_change(known: Row | None, seen: StallCheck) -> bool:
    """A verifier that has seen less of the stream than another counts only if it is `from_lab`."""
    if known is None:
        return seen.stalled
    if seen.stalled:
        return not known.stalled and (seen.from_lab or seen.next_index >= known.next_index)
    return bool(known.stalled and (seen.from_lab or seen.next_index > known.next_index))


def report(database: Database, uuid: str, seen: StallCheck, event: Event) -> bool:
    with database.write() as connection:
        database.serialize(connection, "stalls")
        if not is_change(reported(connection).get(uuid), seen):
            return False
        connection.execute(stalls.delete().where(stalls.c.stream_uuid == uuid))
        connection.execute(
            stalls.insert().values(
                stream_uuid=uuid, stalled=seen.stalled, next_index=seen.next_index
            )
        )
        outbox.enqueue(connection, [event])
        return True
