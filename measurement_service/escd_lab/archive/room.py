"""Leaving room on the archive's disk, where a verifier must still be able to store its alarms."""

import shutil
from pathlib import Path

import sqlalchemy as sa
from grpc import StatusCode

from escd_lab.archive.refusals import StorageError

_KEPT_BYTES, _KEPT_SHARE = 1e9, 0.25
_SLACK_BYTES = 1 << 20
"""For the indexes, and for merging small batches."""


class Room:
    """`keep_free` is in bytes."""

    def __init__(self, folder: Path, keep_free: float | None) -> None:
        usual = min(_KEPT_BYTES, _KEPT_SHARE * shutil.disk_usage(folder).total)
        self._folder, self._keep_free = folder, usual if keep_free is None else keep_free

    def require(self, connection: sa.Connection, size: int) -> None:
        """That so many more bytes may be stored."""
        if (free := shutil.disk_usage(self._folder).free) - size >= self._keep_free:
            return
        # SQLite keeps the pages of pruned and deleted records, and fills them before it grows.
        spare = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        if connection.exec_driver_sql(spare).scalar_one() < 2 * size + _SLACK_BYTES:
            raise StorageError(
                StatusCode.RESOURCE_EXHAUSTED,
                f"the lab takes no more records, since its disk has only {free / 1e6:,.0f} MB left "
                f"and it keeps {self._keep_free / 1e6:,.0f} MB free for alarms. Make room, delete "
                "a stream, or set --retain-days",
            )
