"""An IBM stream: draw settings, log them, submit, wait, archive."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from escd_lab.archive.refusals import LeaseLostError
from escd_lab.sources import seeding
from escd_lab.sources.ibm.config import IbmConfig
from escd_lab.sources.ibm.device import Device, Progress, on_device
from escd_lab.sources.ibm.preview import preview
from escd_lab.sources.ibm.submissions import Submission, SubmissionLog, new_tag
from escd_lab.sources.status import Status
from escd_lab.sources.workers import NoWorkerError, Worker, Workers
from escd_lab.sources.writer import ArchiveWriter
from escd_shared import batch
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import EscdError, InputError
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.validation import validated

log = logging.getLogger(__name__)

T = TypeVar("T")

FIRST_RETRY_SECONDS = 15.0
LISTING_SECONDS = 60.0
"""How long a job that IBM has accepted is given to show up in a search for its tag."""

_LONGEST_RETRY_SECONDS = 900
_CALL_SECONDS = 1800


class IbmSource:
    kind = "ibm"
    retain_records: int | None = None

    def __init__(self, table: dict[str, Any], folder: Path) -> None:
        self.config = config = validated(IbmConfig, table)
        self.name = config.name
        self.setup = config.setup(folder)
        self.shape = self.setup.shape
        self.notes = [self.setup.note] if self.setup.note else []
        self.layout = config.layout(self.shape.qubits)
        self.layout.pop("physical_qubits", None)  # routing may move them
        self.status = Status(stall_after=config.stall_after or config.job_timeout + config.pause)

    def preview(self) -> list[str]:
        return preview(self.config, self.setup)

    async def run(self, writer: ArchiveWriter, workers: Workers) -> str:
        return await _Run(self, writer, workers.dedicated(self.name)).until_spent()


class _Run:
    """Every step starts from the submission log, so a retry and a restart take the same path."""

    def __init__(self, source: IbmSource, writer: ArchiveWriter, worker: Worker) -> None:
        self._config, self._setup, self._status = source.config, source.setup, source.status
        self._writer, self._worker, self._layout = writer, worker, source.layout
        self._submissions = SubmissionLog(writer, source.setup.backend)
        self._failures = 0
        self._last_failure = ""
        self._warnings = ""
        self._spent = 0

    async def until_spent(self) -> str:
        pause = 0.0
        while True:
            try:
                self._spent, submissions = await self._submissions.read()
                if submissions:
                    submissions = await self._resumed(submissions)
                elif submissions := self._drawn():
                    self._report("pausing between jobs")
                    await asyncio.sleep(pause)
                    await self._submit(submissions)
                    self._spent += sum(each.shots for each in submissions)
                else:
                    self._report("the shot budget is spent")
                    return self._status.detail
                for submission in submissions:
                    await self._collect(submission)
                pause = self._config.pause
            except (InputError, LeaseLostError, NoWorkerError):
                raise
            except EscdError as error:
                await self._back_off(error)

    def _drawn(self) -> list[Submission]:
        """The next job or batch of jobs; none once the budget has no room for a round."""
        shape, spent, drawn = self._setup.shape, self._spent, []
        for _ in range(self._config.jobs_per_batch if self._config.mode == "batch" else 1):
            left = (self._config.shot_budget - spent) // shape.shots_per_setting
            rounds = min(left, self._setup.rounds_per_job(self._config.shots_per_job))
            if rounds > 0:
                # Spending only grows, so no two jobs get the same numbers, failed jobs included.
                rng = seeding.generator(self._config.seed, self._setup.stream, "ibm", spent)
                settings = ENSEMBLES[shape.ensemble].draw(rng, rounds, shape.qubits)
                drawn.append(Submission(new_tag(spent), rounds * shape.shots_per_setting, settings))
                spent += drawn[-1].shots
        return drawn

    async def _resumed(self, submissions: list[Submission]) -> list[Submission]:
        """Those of the open submissions that have a job, once the unsent ones are dealt with."""
        unsent = [each for each in submissions if await self._unsent(each)]
        if self._spent <= self._config.shot_budget:
            await self._submit(unsent)
            return submissions
        for submission in unsent:  # the budget was lowered after these were drawn
            await self._submissions.close(submission)
        return [each for each in submissions if each not in unsent]

    async def _unsent(self, submission: Submission) -> bool:
        """Whether an open submission has no job. If it has one after all, attach that."""
        if submission.job_id is not None:
            return not await self._call(Device.knows, submission.job_id)
        self._report(f"looking for a job with the tag {submission.tag}")
        job_id = await self._call(Device.find, submission.tag)
        if job_id is None and not self._setup.is_fake:
            await asyncio.sleep(LISTING_SECONDS)
            job_id = await self._call(Device.find, submission.tag)
        if job_id is not None:
            await self._submissions.attach(submission, job_id)
        return job_id is None

    async def _submit(self, submissions: list[Submission]) -> None:
        if not submissions:
            return
        self._report(f"submitting to {self._setup.backend}")
        await self._writer.update(**await self._call(Device.measured_layout) | self._layout)
        await self._call(Device.prepare, {each.tag: each.settings for each in submissions})
        for submission in submissions:
            submission.job_id, submission.created_at = None, time.time_ns()
        await self._submissions.add(submissions)
        ids, self._warnings = await self._call(Device.submit, [each.tag for each in submissions])
        for submission, job_id in zip(submissions, ids, strict=True):
            await self._submissions.attach(submission, job_id)
            log.info("job submitted", extra=self._facts(job=job_id, shots=submission.shots))

    async def _collect(self, submission: Submission) -> None:
        progress = await self._ended(submission)
        if progress.outcomes is None:
            await self._submissions.close(submission)
            raise EscdError(f"job {submission.job_id} {progress.failure}")
        records = Records(self._setup.shape, submission.settings, progress.outcomes)
        span = progress.span or (submission.created_at, max(submission.created_at, time.time_ns()))
        index = await self._writer.next_index()
        batches = await asyncio.to_thread(self._batches, records, index, span, submission)
        await self._submissions.close(submission, batches)
        self._failures, self._last_failure = 0, ""

    async def _ended(self, submission: Submission) -> Progress:
        """Wait for the job's end. An error leaves its submission open, to be found again."""
        job_id, pause = submission.job_id, 0.1
        while True:
            overdue = time.time_ns() - submission.created_at > self._config.job_timeout * 1e9
            try:
                progress = await self._call(Device.progress, job_id, submission.shots)
            except EscdError as error:
                if overdue or self._setup.is_fake:
                    raise
                # The job is paid for and may be fine, so an outage uses up no retry.
                self._report(f"cannot ask about job {job_id}: {error}")
            else:
                if progress.failure is not None or progress.outcomes is not None:
                    return progress
                if overdue:
                    await self._call(Device.cancel, job_id)
                    waited = f"still {progress.state} after {self._config.job_timeout:g} s"
                    return Progress("cancelled", f"stalled and was cancelled: {waited}")
                self._report(f"job {job_id} is {progress.state}")
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.5 if self._setup.is_fake else 15)

    def _batches(
        self, records: Records, index: int, span: tuple[int, int], submission: Submission
    ) -> list[pb.Batch]:
        batches = []
        for part in records.split(batch.rounds_per_batch(records.shape)):
            batches.append(
                batch.encode(
                    part,
                    index,
                    started_at=span[0],
                    ended_at=span[1],
                    backend=self._setup.backend,
                    job_id=str(submission.job_id),
                )
            )
            index += len(part)
        return batches

    async def _back_off(self, error: EscdError) -> None:
        self._failures += 1
        if self._failures > self._config.max_retries:
            raise EscdError(f"{error}; gave up after {self._config.max_retries} retries in a row")
        log.warning("source will retry", extra=self._facts(cause=error))
        self._last_failure = f"retry {self._failures} of {self._config.max_retries} after: {error}"
        self._report("waiting")
        pause = FIRST_RETRY_SECONDS * 2 ** (self._failures - 1)
        await asyncio.sleep(min(pause, _LONGEST_RETRY_SECONDS))

    async def _call(self, method: Callable[..., T], *arguments: object) -> T:
        try:
            async with asyncio.timeout(_CALL_SECONDS):
                result: T = await self._worker.call(on_device, self._setup, method, *arguments)
        except TimeoutError:
            raise EscdError(f"IBM gave no answer in {_CALL_SECONDS} s") from None
        return result

    def _report(self, doing: str) -> None:
        spending = f"{self._spent:,} of {self._config.shot_budget:,} shots spent"
        parts = (doing, spending, self._last_failure, self._warnings)
        self._status.detail = "; ".join(filter(None, parts))

    def _facts(self, **facts: object) -> dict[str, object]:
        return {"stream": self._setup.stream, **facts}
