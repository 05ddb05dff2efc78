"""Which streams have been reported as stalled, so that each change is reported once."""

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier.store import outbox
from escd_verifier.store.tables import Row, stalls
from escd_verifier.webhooks.events import Event


def reported(connection: sa.Connection) -> dict[str, Row]:
    return {row.stream_uuid: row for row in connection.execute(stalls.select())}


def is_news(known: Row | None, stalled: bool, next_index: int) -> bool:
    """A verifier that has seen less of the stream than another has nothing to say about it."""
    if known is None:
        return stalled
    if stalled:
        return not known.stalled and next_index >= known.next_index
    return bool(known.stalled and next_index > known.next_index)


def report(database: Database, uuid: str, stalled: bool, next_index: int, event: Event) -> bool:
    with database.write() as connection:
        database.serialize(connection, "stalls")
        if not is_news(reported(connection).get(uuid), stalled, next_index):
            return False
        connection.execute(stalls.delete().where(stalls.c.stream_uuid == uuid))
        connection.execute(
            stalls.insert().values(stream_uuid=uuid, stalled=stalled, next_index=next_index)
        )
        outbox.enqueue(connection, [event])
        return True
