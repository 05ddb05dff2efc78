"""Blocking calls to IBM's client for one stream. They run in the stream's own worker process."""

import asyncio
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from numpy.typing import NDArray

from escd_lab.sources import seeding
from escd_lab.sources.ibm.account import Account, fake_backend
from escd_lab.sources.ibm.batches import OpenBatch, has_expired
from escd_lab.sources.ibm.chip import Chip, failed_parts_warning
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.config import Setup
from escd_lab.sources.ibm.errors import (
    ClientError,
    UnavailableError,
    explained,
    failed_request,
    status_of,
    without_credentials,
)
from escd_lab.sources.ibm.fake_chip import FakeChip
from escd_lab.sources.ibm.job_size import JobSize, job_size
from escd_lab.sources.ibm.jobs import Bill, Job, Result, described, result_of
from escd_lab.sources.ibm.probe_circuits import ProbeCircuits, circuits_for
from escd_lab.sources.workers import Worker, WorkerDiedError
from escd_shared.errors import EscdError

T = TypeVar("T")

_CALL_SECONDS = 1800
_MOST_COPIES = 50


@dataclass(frozen=True)
class Accepted:
    job_id: str
    warnings: str


class Device:
    """Only submitting needs the configured instance, backend and circuit. Collecting does not."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._login: Account | None = None
        self._batch: OpenBatch | None = None
        self._destination: Any = None
        self._pubs: list[tuple[Any, ...]] = []
        self._rounds = self._shots = 0
        self._fake_jobs: dict[str, tuple[Any, float]] = {}
        """With their expected seconds. They end with this process."""
        self._probed: dict[str, tuple[Job, Result]] = {}
        """The same for probes, which are done as soon as they are submitted."""

    def log_out(self) -> None:
        self._login = None

    @cached_property
    def _size(self) -> JobSize:
        return job_size(self._setup, self._circuits, self._backend)

    def size(self) -> JobSize:
        return self._size

    def prepare(
        self, settings: NDArray[Any], flips: bytes | None
    ) -> tuple[str, dict[str, Any], str]:
        """Build and check the next job, at no cost: the paying instance, layout and any warning."""
        self._destination = self._backend
        self._rounds = len(settings)
        self._shots = self._setup.shape.shots_per_setting if flips is None else 1
        if self._setup.has_one_setting:
            settings, self._shots = settings[:1], self._shots * self._rounds
        self._pubs = self._circuits.pubs(settings, flips)
        circuits = [pub[0] for pub in self._pubs if not self._setup.probes]
        warning = failed_parts_warning(circuits, self._destination.target, self._setup.backend)
        return self._instance, self._circuits.measured_layout(), warning

    def quota_is_used(self, instance: str | None = None) -> bool:
        if self._setup.is_fake:
            return False
        usage = self._account.service(instance or self._instance).usage()
        return bool(usage.get("usage_limit_reached"))

    def submit(self, tag: str, max_seconds: int) -> Accepted | ClientError:
        """Returns an error that surely made no job, and raises any other."""
        import qiskit_ibm_runtime as runtime

        if self._setup.is_fake and self._setup.probes:
            return self._simulate_probes()
        try:
            with warnings.catch_warnings(record=True, action="always") as warned:
                if self._setup.mode == "batch" and self._batch is None:
                    self._batch = OpenBatch(self._destination)
                sampler = runtime.Sampler(self._batch.handle if self._batch else self._destination)
                sampler.options.environment.job_tags = [tag]
                sampler.options.max_execution_time = max_seconds
                job = sampler.run(self._pubs, shots=self._shots)
        except Exception as error:
            request = failed_request(error)
            if request is None or request.may_have_made_a_job:
                raise
            self.log_out()
            if self._batch and has_expired(self._batch.handle):
                return UnavailableError("the batch has expired, so a new one will be opened")
            return explained(error)
        if self._setup.is_fake:
            self._fake_jobs[job.job_id()] = job, self._size.expected_seconds(self._rounds)
        notes = " ".join({str(each.message) for each in warned if each.category is UserWarning})
        return Accepted(job.job_id(), notes and without_credentials(notes))

    def close_batch(self) -> None:
        batch, self._batch = self._batch, None
        if batch is not None:
            batch.close()

    def add_to_batch(self, seconds: float) -> bool:
        """Note how long the job just submitted should take. True if the batch has time for more."""
        return self._batch is None or self._batch.add(seconds)

    def batch_has_expired(self, job: Job) -> bool:
        import qiskit_ibm_runtime as runtime

        with suppress(Exception):  # then the job counts as failed
            if not self._setup.is_fake and (batch := self._handle(job).session_id):
                return has_expired(
                    runtime.Batch.from_id(batch, self._account.service(job.instance))
                )
        return False

    def jobs(self, tag: str, job_id: str | None, instance: str | None) -> list[Job]:
        """All jobs with this tag, and first the one with this id.

        Format 1 of the archive did not store the instance, so then all are searched.
        """
        if self._setup.is_fake:
            return self._fake_job(str(job_id))
        if instance and instance not in self._account.instances:
            self.log_out()  # to notice when access is back
            return [Job(job_id or tag, instance, "hidden")]
        found: dict[str, Job] = {}
        for crn in [instance] if instance else list(self._account.instances):
            try:
                found = found or self._jobs_in(crn, tag, job_id)
            except Exception as error:
                if instance or status_of(error) != 403:  # not all of them need be ours to read
                    raise
        if job_id is not None and job_id not in found:
            found[job_id] = Job(job_id, instance or "", "unknown", bill=Bill())
        return sorted(found.values(), key=lambda job: job.id != job_id)

    def result(self, job: Job) -> Result | None:
        if job.id in self._probed:
            return self._probed.pop(job.id)[1]
        handle = self._fake_jobs.pop(job.id)[0] if self._setup.is_fake else self._handle(job)
        return result_of(handle, self._setup.preparation.num_clbits, self._setup.circuits)

    def cancel(self, job: Job) -> None:
        import qiskit_ibm_runtime as runtime

        with suppress(runtime.exceptions.RuntimeInvalidStateError):  # it has just ended
            (self._fake_jobs[job.id][0] if self._setup.is_fake else self._handle(job)).cancel()

    def _jobs_in(self, crn: str, tag: str, job_id: str | None) -> dict[str, Job]:
        import qiskit_ibm_runtime as runtime

        service, found = self._account.service(crn), {}
        if job_id is not None:
            with suppress(runtime.exceptions.RuntimeJobNotFound):
                found[job_id] = described(service.job(job_id), crn)
        search = {"limit": _MOST_COPIES, "descending": False, "include_mocks": True}
        for job in service.jobs(job_tags=[tag], **search):
            # Copies get cancelled, so IBM's filter alone is not trusted.
            if tag in (job.tags or ()) and job.job_id() not in found:
                found[job.job_id()] = described(job, crn)
        return found

    def _handle(self, job: Job) -> Any:
        return self._account.service(job.instance).job(job.id)

    def _simulate_probes(self) -> Accepted:
        outcomes = self._fake_chip.run(seeding.generator(None), self._pubs, self._shots)
        seconds = self._size.expected_seconds(self._rounds)
        job = Job(str(uuid.uuid4()), "", "done", bill=Bill(seconds))
        self._probed[job.id] = job, Result(outcomes, None)
        return Accepted(job.id, "")

    def _fake_job(self, job_id: str) -> list[Job]:
        if job_id in self._probed:
            return [self._probed[job_id][0]]
        if job_id not in self._fake_jobs:
            return []
        handle, seconds = self._fake_jobs[job_id]
        job = described(handle, "", seconds)
        if job.state in ("error", "cancelled"):
            del self._fake_jobs[job_id]
        return [job]

    @property
    def _account(self) -> Account:
        if self._login is None:
            self._login = Account()
        return self._login

    @cached_property
    def _instance(self) -> str:
        return "" if self._setup.is_fake else self._account.crn(self._setup.instance)

    @cached_property
    def _fake_backend(self) -> Any:
        return fake_backend(self._setup.backend)

    @cached_property
    def _fake_chip(self) -> FakeChip:
        assert self._setup.probes is not None
        return FakeChip(self._backend.target, self._circuits.samples(), self._setup.probes.qubits)

    @property
    def _backend(self) -> Any:
        if self._setup.is_fake:
            return self._fake_backend
        return self._account.backend(self._instance, self._setup.backend)

    @cached_property
    def _circuits(self) -> Circuits | ProbeCircuits:
        """Kept over new logins, so that a new calibration does not move the qubits."""
        return circuits_for(self._setup, self._backend.target)


def read_chip(backend: str, instance: str | None) -> Chip:
    """A fake backend has no instance."""
    try:
        if instance is None:
            return Chip.of(fake_backend(backend))
        account = Account()
        return Chip.of(account.backend(account.crn(instance), backend))
    except EscdError:
        raise
    except Exception as error:
        raise explained(error) from None


_devices: dict[str, Device] = {}


def _on_device(setup: Setup, method: Callable[..., T], *arguments: object) -> T:
    device = _devices.setdefault(setup.stream, Device(setup))
    try:
        return method(device, *arguments)
    except EscdError:
        raise
    except Exception as error:
        # The client renews its access token by the wall clock, so it may hold an expired one.
        device.log_out()
        raise explained(error) from None


@dataclass(frozen=True)
class DeviceCalls:
    """The lab's side: calls a method of the stream's `Device` in its worker."""

    setup: Setup
    worker: Worker

    async def __call__(self, method: Callable[..., T], *arguments: object) -> T:
        try:
            async with asyncio.timeout(_CALL_SECONDS):
                result: T = await self.worker.call(_on_device, self.setup, method, *arguments)
        except TimeoutError:
            raise UnavailableError(f"no reply from IBM in {_CALL_SECONDS} s") from None
        except WorkerDiedError as error:
            raise ClientError(str(error)) from None
        return result
