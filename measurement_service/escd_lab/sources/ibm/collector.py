"""Following a submission to its end: find its job, archive the records, and book the bill.

Nothing here is decided by the wall clock, which may step.
"""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from escd_lab.sources.ibm.config import IbmConfig
from escd_lab.sources.ibm.device import Device, DeviceCalls
from escd_lab.sources.ibm.errors import ClientError
from escd_lab.sources.ibm.jobs import Job, Result
from escd_lab.sources.ibm.submissions import Submission, SubmissionLog
from escd_lab.sources.writer import ArchiveWriter
from escd_shared import batch
from escd_shared.ensembles import ENSEMBLES
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb

log = logging.getLogger(__name__)

LISTING_SECONDS = 60.0
"""How long a job that IBM has accepted is given to show up in a search for its tag."""

RESULT_SECONDS = 86_400.0
"""How long a result that may be paid for is asked for, even with a shorter `job_timeout`."""

BILLING_SECONDS = 600.0
"""How long IBM is given to bill a job that has ended."""

_BEST_FIRST = ("done", "running", "queued", "unknown", "hidden", "error", "cancelled")


@dataclass(frozen=True)
class Progress:
    kind: Literal["waiting", "unsent", "archived", "failed", "not run", "cannot fit"]
    """`not run` is no failure: the job cost nothing, or the quota ended it."""
    detail: str = ""


class _Stopwatch:
    """How long one thing has been seen to last. Time in which it could not be seen is left out."""

    def __init__(self) -> None:
        self._seen: object = None
        self._seconds = 0.0
        self._last: float | None = None

    def seconds_of(self, seen: object) -> float:
        now = time.monotonic()
        if seen != self._seen:
            self._seen, self._seconds = seen, 0.0
        elif self._last is not None:
            self._seconds += now - self._last
        self._last = now
        return self._seconds

    def pause(self) -> None:
        self._last = None


class Collector:
    def __init__(self, config: IbmConfig, call: DeviceCalls, writer: ArchiveWriter) -> None:
        self._config, self._setup, self._call, self._writer = config, call.setup, call, writer
        self._log = SubmissionLog(writer, config.backend)
        self._stopwatch = _Stopwatch()
        self._stalled: dict[str, str] = {}
        """The state in which we cancelled a job, by its id."""
        self._unbilled_since: dict[str, float] = {}

    def restart_timeouts(self) -> None:
        self._stopwatch = _Stopwatch()

    def pause_timeouts(self) -> None:
        self._stopwatch.pause()

    async def follow(self, submission: Submission) -> Progress:
        """Ask once about an open submission. An error leaves it open."""
        jobs = await self._jobs(submission)
        if not jobs:
            if self._setup.is_fake or self._stopwatch.seconds_of(submission.tag) >= LISTING_SECONDS:
                return Progress("unsent")
            return Progress("waiting", f"looking for a job with the tag {submission.tag}")
        # Chosen by state alone, never by outcomes, so the choice cannot bias the records.
        job = min(jobs, key=lambda each: _BEST_FIRST.index(each.state))
        found = {} if job.state == "hidden" else {"job_id": job.id}
        await self._log.update(submission, **found, **submission.charge(jobs))
        if job.state in ("done", "running", "queued"):
            await self._cancel_copies([each for each in jobs if each is not job])
        if job.is_active:
            return await self._active(job)
        if job.state == "done" and (result := await self._call(Device.result, job)):
            return await self._archive(submission, jobs, job, result)
        if job.state in ("done", "unknown", "hidden"):
            return await self._missing(submission, jobs, job)
        return await self._failed(submission, jobs, job)

    async def settle(self, submission: Submission) -> None:
        """Ask once for the bill of a closed submission. If none comes, its charge stands."""
        jobs = await self._jobs(submission)
        since = self._unbilled_since.setdefault(submission.tag, time.monotonic())
        settled = all(job.bill for job in jobs) or time.monotonic() - since > BILLING_SECONDS
        await self._log.update(submission, **submission.charge(jobs))
        await self._cancel_copies(jobs)
        if settled:
            await self._log.update(submission, settled=True)
            del self._unbilled_since[submission.tag]

    async def _jobs(self, submission: Submission) -> list[Job]:
        return await self._call(Device.jobs, submission.tag, submission.job_id, submission.instance)

    async def _cancel_copies(self, copies: list[Job]) -> None:
        for job in copies:
            if job.is_active:
                log.warning("extra job", extra={"stream": self._setup.stream, "job": job.id})
                with suppress(ClientError):  # it is charged, and the next look tries again
                    await self._call(Device.cancel, job)

    async def _active(self, job: Job) -> Progress:
        if job.state == "queued" and await self._call(Device.quota_is_used, job.instance):
            self.pause_timeouts()
            return Progress("waiting", f"job {job.id} is queued until the instance has quota again")
        # The jobs of a batch that does not move all time out together.
        waited = self._stopwatch.seconds_of("queued" if job.state == "queued" else job.id)
        if waited > self._config.job_timeout:
            # The next look tells how it ended: it may have finished first.
            self._stalled[job.id] = job.state
            await self._call(Device.cancel, job)
        return Progress("waiting", f"job {job.id} is {job.state}")

    async def _missing(self, submission: Submission, jobs: list[Job], job: Job) -> Progress:
        detail = (
            f"job {job.id} "
            + {
                "done": "is done, but IBM gives no results",
                "unknown": "is unknown to IBM",
                "hidden": f"belongs to the instance {job.instance}, which this account cannot see",
            }[job.state]
        )
        patience = max(self._config.job_timeout, 0 if job.state == "unknown" else RESULT_SECONDS)
        if self._stopwatch.seconds_of((job.id, job.state)) <= patience:
            return Progress("waiting", f"{detail}; asking for up to {patience:,.0f} s")
        await self._log.close(submission, jobs)
        return Progress("failed", detail)

    async def _failed(self, submission: Submission, jobs: list[Job], job: Job) -> Progress:
        out_of_quota = await self._call(Device.quota_is_used, job.instance)
        expired = job.was_free and await self._call(Device.batch_has_expired, job)
        was_cut_off = job.ran_too_long and not out_of_quota and not expired
        await self._log.close(submission, jobs, "cut off" if was_cut_off else "failed")
        if state := self._stalled.pop(job.id, None):
            waited = f"still {state} after {self._config.job_timeout:g} s"
            return Progress("failed", f"job {job.id} stalled and was cancelled: {waited}")
        if out_of_quota:
            return Progress("not run", f"job {job.id} ended as the quota was used up")
        if expired:
            return Progress("not run", f"job {job.id} was still queued when its batch expired")
        if was_cut_off:
            detail = f"IBM cut off job {job.id} for running too long ({job.reason})"
            if submission.shots == self._setup.shots_per_round and self._config.max_execution_time:
                advice = "it had one round, so raise max_execution_time or lower shots_per_setting"
                return Progress("cannot fit", f"{detail}; {advice}")
            return Progress("failed", detail)
        ending = "failed" if job.state == "error" else "was cancelled"
        return Progress("failed", f"job {job.id} {ending}" + (job.reason and f": {job.reason}"))

    async def _archive(
        self, submission: Submission, jobs: list[Job], job: Job, result: Result
    ) -> Progress:
        self.restart_timeouts()
        if (shots := len(result.outcomes) * self._setup.circuits) != submission.shots:
            # With shots missing, nothing tells which setting the others belong to.
            await self._log.close(submission, jobs)
            return Progress(
                "failed", f"job {job.id} returned {shots} of its {submission.shots} shots"
            )
        index = await self._writer.next_index()
        batches = await asyncio.to_thread(self._batches, submission, job, result, index)
        await self._log.close(submission, jobs, "archived", batches)
        return Progress("archived")

    def _batches(
        self, submission: Submission, job: Job, result: Result, index: int
    ) -> list[pb.Batch]:
        shape, sent = self._setup.shape, submission.created_at
        assert submission.settings is not None
        rounds = submission.shots // self._setup.shots_per_round
        settings = ENSEMBLES[shape.ensemble].unpack(submission.settings, rounds, shape.qubits)
        start, end = result.span or sorted((sent, time.time_ns()))
        outcomes = result.outcomes
        if submission.flips is not None:
            outcomes = outcomes ^ np.frombuffer(submission.flips, np.uint8).reshape(outcomes.shape)
        batches = []
        for part in Records(shape, settings, outcomes).split(batch.rounds_per_batch(shape)):
            batches.append(
                batch.encode(
                    part,
                    index,
                    started_at=start,
                    ended_at=end,
                    backend=self._setup.backend,
                    job_id=job.id,
                )
            )
            index += len(part)
        return batches
