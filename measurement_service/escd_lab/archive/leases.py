"""The right to run a stream's source, when several labs share a database.

Every write by a source names its lease, so a lab that wakes from a freeze can add nothing.
A SQLite folder has one lab, whose leases never lapse.
"""

import sqlalchemy as sa

from escd_lab.archive import tables
from escd_lab.archive.store import LEASE_SECONDS, Archive


def take(archive: Archive, name: str, lease: str) -> bool:
    """False while another lab holds the lease."""
    with archive.locked(name) as (connection, stream):
        if stream.leased and stream.lease != lease:
            return False
        connection.execute(_set(archive, name, LEASE_SECONDS).values(lease=lease))
    return True


def renew(archive: Archive, name: str, lease: str, seconds: int = LEASE_SECONDS) -> None:
    with archive.locked(name, lease) as (connection, _):
        connection.execute(_set(archive, name, seconds))


def give_up(archive: Archive, name: str, lease: str) -> None:
    """For good: a renewal that was still under way finds the lease lost."""
    with archive.locked(name, lease) as (connection, _):
        connection.execute(_set(archive, name, 0).values(lease=None))


def _set(archive: Archive, name: str, seconds: int) -> sa.Update:
    until = archive.clock + seconds * 10**9 if archive.is_shared else 0
    return tables.streams.update().where(tables.streams.c.name == name).values(lease_until=until)
