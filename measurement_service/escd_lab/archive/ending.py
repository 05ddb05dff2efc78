"""Finishing and deleting streams that no source is writing."""

import logging

from escd_lab.archive import tables
from escd_lab.archive.refusals import still_configured
from escd_lab.archive.retention import drop_all
from escd_lab.archive.store import Archive
from escd_lab.archive.streams import Stream

log = logging.getLogger(__name__)


def finish(archive: Archive, name: str, reason: str) -> Stream:
    with archive.locked(name) as (connection, stream):
        if stream.leased:
            raise still_configured(name)
        return stream.update(connection, finished=reason)


def delete(archive: Archive, name: str, uuid: str) -> None:
    """If it is cut short, the stream has lost its oldest records, and can be deleted again."""
    archive.stream(name).require_uuid(uuid)
    drop_all(archive, finish(archive, name, "being deleted"))
    with archive.locked(name) as (connection, stream):
        stream.require_uuid(uuid)
        for table in tables.metadata.tables.values():
            if "stream_id" in table.c:
                connection.execute(table.delete().where(table.c.stream_id == stream.id))
        connection.execute(tables.streams.delete().where(tables.streams.c.id == stream.id))
    log.warning("stream deleted", extra={"stream": name, "next_index": stream.next_index})
