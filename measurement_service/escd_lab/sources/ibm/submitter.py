"""Submitting one job within the budgets: draw its settings, charge it, send it once."""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from escd_lab.sources import seeding
from escd_lab.sources.ibm.config import IbmConfig
from escd_lab.sources.ibm.device import Device, DeviceCalls
from escd_lab.sources.ibm.errors import ClientError, UnavailableError
from escd_lab.sources.ibm.job_size import JobSize
from escd_lab.sources.ibm.next_job import NextJob, PastJob, next_job, priced
from escd_lab.sources.ibm.rate_limit import Reservation
from escd_lab.sources.ibm.submissions import Spending, Submission, SubmissionLog, new_tag
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.ensembles import ENSEMBLES

log = logging.getLogger(__name__)


class Submitter:
    def __init__(self, config: IbmConfig, call: DeviceCalls, writer: ArchiveWriter) -> None:
        self._config, self._setup, self._call, self._writer = config, call.setup, call, writer
        self._log = SubmissionLog(writer, config.backend)
        self._size: JobSize | None = None
        self._caution = self._client_warnings = ""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._caution, self._client_warnings

    def shortfall(self, spending: Spending) -> str:
        """Why the budgets have no room for a new job; empty if they have, or may have."""
        if self._rounds_left(spending) < 1:
            return "the shot budget is spent"
        if self._size is not None:
            most = self._next_job(self._size, spending).max_seconds
            if not self._within_seconds_budget(spending.seconds + most):
                return (
                    f"the seconds budget is spent: the next job could take {most:,} s; raise "
                    "seconds_budget"
                )
        return ""

    async def submit_new(self, spending: Spending, reservation: Reservation) -> bool:
        """Whether another job may follow it in the same batch."""
        self._size = size = self._size or await self._call(Device.size)
        if self.shortfall(spending):
            return False
        shape, drawn = self._setup.shape, spending.drawn_shots
        job = self._next_job(size, spending)
        rounds = job.rounds
        # So no two jobs get the same numbers, failed and refunded jobs included.
        rng = seeding.generator(self._config.seed, self._setup.stream, "ibm", drawn)
        ensemble = ENSEMBLES[shape.ensemble]
        if (probes := self._setup.probes) and probes.settings is not None:
            settings = ensemble.pack(np.tile(probes.settings, (rounds, 1)))
        else:
            settings = ensemble.pack(ensemble.draw(rng, rounds, shape.qubits))
        flips, bits = None, rounds * shape.shots_per_setting * shape.qubits
        if self._config.readout_flips:
            flips = rng.integers(2, size=bits, dtype="uint8").tobytes()
        tag = new_tag(drawn)
        await self._submit(tag, settings, flips, rounds, job.max_seconds, reservation, is_new=True)
        return (
            self._config.mode == "batch"
            and not job.is_growing
            and await self._call(Device.add_to_batch, job.expected_seconds)
        )

    async def submit_again(
        self, unsent: Submission, spending: Spending, reservation: Reservation
    ) -> None:
        """Send one that never arrived, or drop it if a budget has been lowered since."""
        if spending.shots <= self._config.shot_budget:
            self._size = size = self._size or await self._call(Device.size)
            rounds = unsent.shots // self._setup.shots_per_round
            others = spending.seconds - unsent.charged_seconds
            most = priced(size, self._past(spending)).max_seconds(rounds)
            if self._within_seconds_budget(others + most):
                assert unsent.settings is not None
                stored = unsent.tag, unsent.settings, unsent.flips
                await self._submit(*stored, rounds, most, reservation, is_new=False)
                return
        await self._log.close(unsent, jobs=())

    async def _submit(
        self,
        tag: str,
        packed: bytes,
        flips: bytes | None,
        rounds: int,
        most: int,
        reservation: Reservation,
        *,
        is_new: bool,
    ) -> None:
        if await self._call(Device.quota_is_used):
            raise UnavailableError("the instance has used up its quota")
        shape = self._setup.shape
        settings = ENSEMBLES[shape.ensemble].unpack(packed, rounds, shape.qubits)
        instance, placed, caution = await self._call(Device.prepare, settings, flips)
        if caution not in ("", self._caution):
            log.warning("failed parts", extra={"stream": self._setup.stream, "note": caution})
        self._caution = caution
        if self._config.couplings is not None:
            given = self._config.layout(shape.qubits).couplings
            placed["layout"] = replace(placed["layout"], couplings=given)
        await self._writer.update(**placed)
        shots = rounds * self._setup.shots_per_round
        submission = Submission(
            tag,
            shots,
            packed,
            flips,
            job_id=None,
            created_at=time.time_ns(),
            instance=instance,
            max_seconds=most,
            charged_shots=shots,
            charged_seconds=most,
            settled=False,
        )
        await self._log.add(submission)
        reservation.is_used = True
        try:
            reply = await self._call(Device.submit, tag, most)
        except UnavailableError as error:
            # It uses up a retry: sending without end would trust IBM's search without end.
            raise ClientError(f"a submission may not have arrived: {error}") from None
        if isinstance(reply, ClientError):
            if is_new:
                await self._log.remove(submission)
            raise reply
        await self._log.update(submission, job_id=reply.job_id)
        self._client_warnings = reply.warnings
        facts = {"job": reply.job_id, "shots": shots, "max_execution_time": most}
        log.info("job submitted", extra={"stream": self._setup.stream, **facts})

    def _next_job(self, size: JobSize, spending: Spending) -> NextJob:
        budget, left = self._config.seconds_budget, math.inf
        # Bills that are still to come may leave room, so no job is made smaller for them.
        if budget is not None and spending.oldest_open is None and not spending.unsettled:
            left = budget - spending.seconds
        return next_job(size, self._past(spending), self._rounds_left(spending), left)

    def _past(self, spending: Spending) -> list[PastJob]:
        each = self._setup.shots_per_round
        return [PastJob(shots // each, cut, seconds) for shots, cut, seconds in spending.recent]

    def _rounds_left(self, spending: Spending) -> int:
        return (self._config.shot_budget - spending.shots) // self._setup.shots_per_round

    def _within_seconds_budget(self, seconds: float) -> bool:
        return self._config.seconds_budget is None or seconds <= self._config.seconds_budget
