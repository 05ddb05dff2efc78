"""Which streams have been reported as stalled, so that each change is reported once."""

from typing import NamedTuple

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier.store import outbox
from escd_verifier.store.tables import Row, stalls
from escd_verifier.webhooks.events import Event


class Sighting(NamedTuple):
    stalled: bool
    next_index: int
    first_hand: bool
    """The lab itself shows the stall, or the growth. An archive can shrink when it is restored."""


def reported(connection: sa.Connection) -> dict[str, Row]:
    return {row.stream_uuid: row for row in connection.execute(stalls.select())}


def is_news(known: Row | None, seen: Sighting) -> bool:
    """A verifier that has seen less of the stream than another is believed only at first hand."""
    if known is None:
        return seen.stalled
    if seen.stalled:
        return not known.stalled and (seen.first_hand or seen.next_index >= known.next_index)
    return bool(known.stalled and (seen.first_hand or seen.next_index > known.next_index))


def report(database: Database, uuid: str, seen: Sighting, event: Event) -> bool:
    with database.write() as connection:
        database.serialize(connection, "stalls")
        if not is_news(reported(connection).get(uuid), seen):
            return False
        connection.execute(stalls.delete().where(stalls.c.stream_uuid == uuid))
        connection.execute(
            stalls.insert().values(
                stream_uuid=uuid, stalled=seen.stalled, next_index=seen.next_index
            )
        )
        outbox.enqueue(connection, [event])
        return True
