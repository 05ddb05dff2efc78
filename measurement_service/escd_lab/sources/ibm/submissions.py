"""A stream's jobs in the archive's database: what was spent, and what is still out.

A job is logged, with its settings and tag, before it is submitted. It is closed in the
transaction that archives its records. So no crash can lose it, or archive it twice.
"""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from numpy.typing import NDArray

from escd_lab.archive import tables
from escd_lab.archive.streams import Stream
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb

_columns = tables.submissions.c


@dataclass(eq=False)
class Submission:
    tag: str
    shots: int
    settings: NDArray[Any]
    job_id: str | None = None
    created_at: int = field(default_factory=time.time_ns)


def new_tag(spent: int) -> str:
    """Sorts in the order drawn. The random part keeps a restored backup from reusing a tag."""
    return f"escd-{spent:019d}-{uuid.uuid4().hex}"


class SubmissionLog:
    def __init__(self, writer: ArchiveWriter, backend: str) -> None:
        self._writer = writer
        self._backend = backend

    async def read(self) -> tuple[int, list[Submission]]:
        """The shots spent, failed jobs included, and the open submissions in the order drawn."""
        return await self._writer.transact(self._read)

    async def add(self, submissions: Sequence[Submission]) -> None:
        """Also proves, just before money is spent, that this lab still holds the lease."""

        def insert(connection: sa.Connection, stream: Stream) -> None:
            for each in submissions:
                connection.execute(tables.submissions.delete().where(_columns.tag == each.tag))
                packed = ENSEMBLES[stream.shape.ensemble].pack(each.settings)
                place = {"stream_id": stream.id, "backend": self._backend, "settings": packed}
                connection.execute(tables.submissions.insert(), vars(each) | place)

        await self._writer.transact(insert)

    async def attach(self, submission: Submission, job_id: str) -> None:
        change = _update(submission).values(job_id=job_id)
        await self._writer.transact(lambda connection, _: connection.execute(change))
        submission.job_id = job_id

    async def close(self, submission: Submission, batches: Sequence[pb.Batch] = ()) -> None:
        """Archive the job's records, or give it up if there are none."""
        change = _update(submission).values(settings=None)
        if batches:
            await self._writer.append(batches, lambda connection: connection.execute(change))
        else:
            await self._writer.transact(lambda connection, _: connection.execute(change))

    def _read(self, connection: sa.Connection, stream: Stream) -> tuple[int, list[Submission]]:
        ours = _columns.stream_id == stream.id
        totals = sa.select(_columns.backend, sa.func.sum(_columns.shots)).where(ours)
        spent = 0
        for backend, shots in connection.execute(totals.group_by(_columns.backend)):
            if backend != self._backend:
                raise InputError(
                    f"this stream was measured on {backend}; give the one on {self._backend} "
                    "a new name"
                )
            spent = int(shots)
        still_open = tables.submissions.select().where(ours, _columns.settings.is_not(None))
        shape, submissions = stream.shape, []
        for row in connection.execute(still_open.order_by(_columns.tag)):
            rounds = row.shots // shape.shots_per_setting
            settings = ENSEMBLES[shape.ensemble].unpack(row.settings, rounds, shape.qubits)
            submissions.append(Submission(row.tag, row.shots, settings, row.job_id, row.created_at))
        return spent, submissions


def _update(submission: Submission) -> sa.Update:
    return tables.submissions.update().where(_columns.tag == submission.tag)
