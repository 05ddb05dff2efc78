"""An IBM stream: when to submit, when to collect, when to wait and when to give up."""

import asyncio
import logging
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from escd_lab.archive.streams import Stream
from escd_lab.sources.ibm import rate_limit
from escd_lab.sources.ibm.chip import Chip
from escd_lab.sources.ibm.collector import Collector
from escd_lab.sources.ibm.config import IbmConfig, Setup
from escd_lab.sources.ibm.device import Device, DeviceCalls, read_chip
from escd_lab.sources.ibm.errors import ClientError, UnavailableError
from escd_lab.sources.ibm.preview import Snapshot, preview
from escd_lab.sources.ibm.submissions import Spending, Submission, SubmissionLog
from escd_lab.sources.ibm.submitter import Submitter
from escd_lab.sources.status import Status
from escd_lab.sources.workers import Workers
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape
from escd_shared.validation import validated

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 15.0
LONGEST_POLL_SECONDS = 15.0
UNAVAILABLE_SECONDS = 30.0

_CHIP_SECONDS = 300
_FIRST_POLL_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 900


class IbmSource:
    kind = "ibm"
    retain_records: int | None = None

    def __init__(self, table: dict[str, Any], folder: Path) -> None:
        self.config = config = validated(IbmConfig, table)
        config.check()
        self.name, self.readout_flips = config.name, config.readout_flips
        self.status = Status(stall_after=config.stall_after or config.job_timeout + config.pause)
        self.records_a_day: float | None = None
        self._setup = None if config.probes else config.circuit_setup(folder)
        self.notes = [self._setup.note] if self._setup and self._setup.note else []
        self.declared_order = config.follow_measurements is False
        # Routing may move the qubits, so their numbers are stored with the first job.
        self.layout = Layout((), config.layout(self.shape.qubits).couplings if self._setup else ())

    @property
    def setup(self) -> Setup:
        """A dry run resolves nothing, so its probes are those of Qiskit's snapshot."""
        if self._setup is None:
            self._setup = self.config.probe_setup(self._probes_on(Chip.of(self._snapshot.backend)))
        return self._setup

    @property
    def shape(self) -> Shape:
        return self.setup.shape

    @property
    def probes(self) -> Probes | None:
        return self.setup.probes

    async def resolve(self, stored: Stream | None, workers: Workers) -> None:
        config = self.config
        if not config.probes:
            # A free choice follows the calibration, and monitors would take a move for a fault.
            kept = stored and (stored.start_qubits or list(stored.layout.physical_qubits))
            is_free = self.setup.physical_qubits is None
            if is_free and kept and len(kept) == self.setup.preparation.num_qubits:
                self._setup = replace(self.setup, physical_qubits=kept)
            if stored and not stored.layout.probes:
                self.layout = stored.layout.updated(self.layout)
            return
        if stored and (probes := stored.layout.probes):
            config.require_same(probes)
        else:
            place = config.backend, None if config.is_fake else config.payer
            try:
                async with asyncio.timeout(_CHIP_SECONDS):
                    chip = await workers.dedicated(self.name).call(read_chip, *place)
            except (ClientError, TimeoutError) as error:
                cause = str(error) or f"no reply from IBM in {_CHIP_SECONDS} s"
                raise EscdError(f"its first start needs the map of {place[0]}: {cause}") from None
            probes = self._probes_on(chip)
        self._setup, self.layout = config.probe_setup(probes), Layout.of_probes(probes)

    def preview(self) -> list[str]:
        lines, day = preview(self.config, self.setup, self._snapshot)
        self.records_a_day = day.records if day else None
        return lines

    async def run(self, writer: ArchiveWriter, workers: Workers) -> str:
        call = DeviceCalls(self.setup, workers.dedicated(self.name))
        return await _Run(self.config, self.status, call, writer).until_spent()

    @cached_property
    def _snapshot(self) -> Snapshot:
        return Snapshot(self.config)

    def _probes_on(self, chip: Chip) -> Probes:
        assert self.config.probes is not None
        return chip.probes(self.config.probes, self.config.physical_qubits, self.config.backend)


class _Run:
    """Every step starts from the submission log, so a retry and a restart take the same path.

    A failure only stops the submitting. The source ends once the jobs that are out are collected.
    """

    def __init__(
        self, config: IbmConfig, status: Status, call: DeviceCalls, writer: ArchiveWriter
    ) -> None:
        self._config, self._status, self._call = config, status, call
        self._is_fake = call.setup.is_fake
        self._log = SubmissionLog(writer, config.backend)
        self._submitter = Submitter(config, call, writer)
        self._collector = Collector(config, call, writer)
        self._spending = Spending()
        self._poll = 0.0
        self._left_in_batch = 0
        self._next_batch_at = time.monotonic()
        self._failures = 0
        self._has_tried = False
        """Since the last failure. Until then, further failures are those of the same batch."""
        self._last_failure = ""
        self._unavailable = ""
        """Why IBM took no job when last asked."""
        self._fatal: EscdError | None = None

    async def until_spent(self) -> str:
        in_touch = True
        while True:
            try:
                if await self._step() == "finished":
                    await self._end_batch()
                    return self._status.detail
                in_touch = True
            except ClientError as error:
                if self._is_fake:
                    self._has_tried = True
                    self._count_failure(str(error))
                    self._require_retries_left()
                elif in_touch:
                    self._log_wait(error)
                # A real job is paid for and may be fine, so failing to ask uses up no retry.
                in_touch = False
                self._collector.pause_timeouts()
                self._report(f"cannot ask about a job: {error}")
            await asyncio.sleep(self._poll)
            longest = 0.5 if self._is_fake else LONGEST_POLL_SECONDS
            self._poll = min(max(1.5 * self._poll, _FIRST_POLL_SECONDS), longest)

    async def _step(self) -> Literal["finished"] | None:
        self._spending = await self._log.read()
        if self._spending.unsettled:
            for submission in self._spending.unsettled:
                await self._collector.settle(submission)
            self._spending = await self._log.read()
        if self._left_in_batch and self._within_rate():
            await self._submit()
        elif self._spending.oldest_open is not None:
            await self._follow(self._spending.oldest_open)
        elif self._fatal is not None:
            raise self._fatal
        elif shortfall := self._submitter.shortfall(self._spending):
            self._require_retries_left()
            if not self._spending.unsettled:
                if self._failures:
                    raise EscdError(f"{self._last_failure}; there is no retry, since {shortfall}")
                self._report(shortfall)
                return "finished"
            self._report("waiting for IBM's bill, which may leave room for another job")
        elif self._may_submit():
            self._left_in_batch = self._config.jobs_per_batch if self._config.mode == "batch" else 1
            await self._submit()
        return None

    async def _follow(self, submission: Submission) -> None:
        progress = await self._collector.follow(submission)
        if progress.kind == "unsent":
            if self._fatal is not None:
                raise self._fatal
            if self._may_submit():
                await self._submit(submission)
            return
        if progress.kind == "waiting":
            self._report(progress.detail)
            return
        self._poll = 0
        self._delay_next_batch(self._config.pause)
        if progress.kind == "archived":
            self._failures, self._last_failure = 0, ""
            return
        if progress.kind == "not run":
            self._log_wait(progress.detail)
        elif progress.kind == "cannot fit":  # another try would cost as much, and end the same
            self._fatal = EscdError(progress.detail)
        else:
            self._count_failure(progress.detail)
        await self._end_batch()

    async def _submit(self, unsent: Submission | None = None) -> None:
        if not self._unavailable:
            self._report(f"submitting to {self._config.backend}")
        self._poll, goes_on, self._has_tried = 0, False, True
        rate = nullcontext(rate_limit.Reservation()) if self._is_fake else rate_limit.reserved()
        try:
            with rate as reservation:
                if unsent is None:
                    goes_on = await self._submitter.submit_new(self._spending, reservation)
                else:
                    await self._submitter.submit_again(unsent, self._spending, reservation)
            self._unavailable = ""
        except InputError as error:
            self._fatal = error
        except UnavailableError as error:
            if not self._unavailable:
                self._log_wait(error)
            self._unavailable = f"waiting to submit: {error}"
            self._delay_next_batch(UNAVAILABLE_SECONDS)
        except ClientError as error:
            self._count_failure(str(error))
        self._collector.restart_timeouts()
        self._left_in_batch -= 1
        if not goes_on or self._left_in_batch == 0:
            await self._end_batch()

    async def _end_batch(self) -> None:
        self._left_in_batch = 0
        if self._config.mode == "batch":
            await self._call(Device.close_batch)

    def _may_submit(self) -> bool:
        """Whether a job or a batch may begin now. If not, the status says why."""
        self._require_retries_left()
        if (left := self._next_batch_at - time.monotonic()) > 0:
            self._report(self._unavailable or "pausing between jobs")
            self._poll = min(self._poll, left)
            return False
        if not self._within_rate():
            self._report("keeping to IBM's limit of 5 submissions a minute")
            return False
        return True

    def _require_retries_left(self) -> None:
        if self._failures > (retries := self._config.max_retries):
            tried = {0: "at once, since max_retries is 0", 1: "after 1 retry"}
            how = tried.get(retries, f"after {retries} retries in a row")
            raise EscdError(f"{self._last_failure}; gave up {how}")

    def _within_rate(self) -> bool:
        return self._is_fake or rate_limit.allows_one()

    def _delay_next_batch(self, seconds: float) -> None:
        self._next_batch_at = max(self._next_batch_at, time.monotonic() + seconds)

    def _count_failure(self, cause: str) -> None:
        log.warning("job failed", extra={"stream": self._config.name, "cause": cause})
        if self._has_tried or not self._failures:
            self._failures, self._last_failure = self._failures + 1, cause
        self._has_tried = False
        pause = FIRST_RETRY_SECONDS * 2 ** min(self._failures - 1, 10)
        self._delay_next_batch(min(pause, _LONGEST_RETRY_SECONDS))

    def _log_wait(self, cause: object) -> None:
        log.warning("source must wait", extra={"stream": self._config.name, "cause": cause})

    def _report(self, doing: str) -> None:
        config, spending = self._config, self._spending
        of = "" if config.seconds_budget is None else f" of {config.seconds_budget:,.0f}"
        retry = f"retry {self._failures} of {config.max_retries}"
        if self._failures > config.max_retries:
            retry = "no retry is left"
        unbilled = (
            f"IBM gave no seconds for {spending.unbilled:,} of the jobs, and each of those counts "
            "at its time limit"
        )
        parts = (
            doing,
            f"{spending.shots:,} of {config.shot_budget:,} shots spent",
            f"{spending.seconds:,.0f}{of} QPU seconds spent",
            "" if spending.units is None else f"{spending.units:,.10g} resource units billed",
            unbilled if spending.unbilled else "",
            self._last_failure and f"{retry} after: {self._last_failure}",
            *self._submitter.warnings,
        )
        self._status.detail = "; ".join(filter(None, parts))
