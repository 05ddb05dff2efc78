"""A stream's jobs in the archive's database: what was spent, and what is still out.

A job is logged, with its settings, its tag and the most it can cost, before it is submitted. It
is closed in the transaction that archives its records. So no crash can lose it, archive it twice
or leave it uncharged. It is settled once IBM's bill has replaced that charge.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from escd_lab.archive import tables
from escd_lab.archive.streams import Stream
from escd_lab.sources.ibm.jobs import Job
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb

_columns = tables.submissions.c
_JOBS_REMEMBERED = 20

Ending = Literal["archived", "cut off", "failed"]


@dataclass(frozen=True)
class Submission:
    """A row of `tables.submissions`."""

    tag: str
    shots: int
    settings: bytes | None
    flips: bytes | None
    job_id: str | None
    created_at: int
    instance: str | None
    max_seconds: float
    charged_shots: int
    charged_seconds: float
    settled: bool
    billed_seconds: float | None = None
    billed_units: float | None = None

    def charge(self, jobs: Sequence[Job]) -> dict[str, Any]:
        """The cost of all jobs with this tag. One without a bill counts at the most it can cost."""
        paid = [job for job in jobs if not job.was_free]
        seconds = (self.max_seconds if job.seconds is None else job.seconds for job in paid)
        billed = [job.seconds for job in paid if job.seconds is not None]
        units = [job.bill.units for job in jobs if job.bill and job.bill.units is not None]
        return {
            "charged_shots": self.shots * len(paid),
            "charged_seconds": sum(seconds),
            "billed_seconds": max(billed, default=0) if len(billed) == len(paid) else None,
            "billed_units": sum(units) if units else None,
        }


@dataclass(frozen=True)
class Spending:
    drawn_shots: int = 0
    """Unlike the charge, this does not go down after a job has existed."""
    shots: int = 0
    seconds: float = 0
    oldest_open: Submission | None = None
    unsettled: Sequence[Submission] = ()
    """Closed, but still without a final bill."""
    units: float | None = None
    """The resource units on all bills that have them."""
    unbilled: int = 0
    """How many submissions stay charged at their limit, since IBM gave no seconds."""
    recent: Sequence[tuple[int, bool, float | None]] = ()
    """Of the last jobs that ran, newest first: the shots, whether it was cut off, and its bill."""


def new_tag(drawn_shots: int) -> str:
    """Sorts in the order drawn. The random part keeps a restored backup from reusing a tag."""
    return f"escd-{drawn_shots:019d}-{uuid.uuid4().hex}"


class SubmissionLog:
    def __init__(self, writer: ArchiveWriter, backend: str) -> None:
        self._writer = writer
        self._backend = backend

    async def read(self) -> Spending:
        return await self._writer.transact(self._read)

    async def add(self, submission: Submission) -> None:
        """Also proves, just before money is spent, that this lab still holds the lease."""

        def insert(connection: sa.Connection, stream: Stream) -> None:
            connection.execute(tables.submissions.delete().where(_columns.tag == submission.tag))
            place = {"stream_id": stream.id, "backend": self._backend}
            connection.execute(tables.submissions.insert(), vars(submission) | place)

        await self._writer.transact(insert)

    async def remove(self, submission: Submission) -> None:
        """Only for the newest one, and only if it has surely made no job."""
        change = tables.submissions.delete().where(_columns.tag == submission.tag)
        await self._writer.transact(lambda connection, _: connection.execute(change))

    async def update(self, submission: Submission, **values: object) -> None:
        if any(getattr(submission, key) != value for key, value in values.items()):
            change = _update(submission).values(**values)
            await self._writer.transact(lambda connection, _: connection.execute(change))

    async def close(
        self,
        submission: Submission,
        jobs: Sequence[Job],
        ending: Ending = "failed",
        batches: Sequence[pb.Batch] = (),
    ) -> None:
        """Archive the job's records, or give it up if there are none."""
        settled = all(job.bill for job in jobs)
        change = _update(submission).values(
            settings=None, flips=None, settled=settled, ending=ending, **submission.charge(jobs)
        )
        if batches:
            await self._writer.append(
                batches,
                lambda connection: connection.execute(change),
                readout_flips=submission.flips is not None,
            )
        else:
            await self._writer.transact(lambda connection, _: connection.execute(change))

    def _read(self, connection: sa.Connection, stream: Stream) -> Spending:
        ours = _columns.stream_id == stream.id
        no_seconds = _columns.ending.is_not(None) & _columns.billed_seconds.is_(None)
        amounts = _columns["shots", "charged_shots", "charged_seconds", "billed_units"].values()
        sums = map(sa.func.sum, (*amounts, sa.case((_columns.settled & no_seconds, 1), else_=0)))
        totals = sa.select(_columns.backend, *sums).where(ours).group_by(_columns.backend)
        found = connection.execute(totals).first()
        if found is None:
            return Spending()
        backend, drawn, shots, seconds, units, unbilled = found
        if backend != self._backend:
            raise InputError(
                f"this stream was measured on {backend}; give the one on {self._backend} a new name"
            )
        fields = (_columns[name] for name in Submission.__dataclass_fields__)
        rows = sa.select(*fields).where(ours, ~_columns.settled).order_by(_columns.tag)
        oldest = connection.execute(rows.where(_columns.settings.is_not(None)).limit(1)).first()
        closed = connection.execute(rows.where(_columns.settings.is_(None)))
        unsettled = [Submission(*row) for row in closed]
        oldest_open = None if oldest is None else Submission(*oldest)
        ran = (
            sa.select(_columns.shots, _columns.ending == "cut off", _columns.billed_seconds)
            .where(ours, _columns.ending.in_(("archived", "cut off")))
            .order_by(_columns.tag.desc())
            .limit(_JOBS_REMEMBERED)
        )
        recent = [(size, cut, bill) for size, cut, bill in connection.execute(ran)]
        return Spending(
            int(drawn), int(shots), seconds, oldest_open, unsettled, units, unbilled, recent
        )


def _update(submission: Submission) -> sa.Update:
    return tables.submissions.update().where(_columns.tag == submission.tag)
