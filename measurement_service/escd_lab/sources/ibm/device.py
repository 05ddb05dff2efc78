"""Blocking calls to one backend. They run in the stream's own worker process."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from escd_lab.sources.ibm import account
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.config import Setup
from escd_shared.arrays import Bytes
from escd_shared.errors import EscdError, InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """`failure` is set if the job will never give records, and `outcomes` if it has."""

    state: str
    failure: str | None = None
    outcomes: Bytes | None = None
    span: tuple[int, int] | None = None
    """When the device ran the job, if it says."""


class Device:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._service, self._backend = account.connect(setup)
        self._circuits = Circuits(setup, self._backend.target)
        most = getattr(self._backend.configuration(), "max_shots", None)
        if most and setup.shape.shots_per_setting > most:
            raise InputError(f"{setup.backend} takes at most {most}", "shots_per_setting")
        self._prepared: dict[str, list[tuple[Any, ...]]] = {}
        self._jobs: dict[str, Any] = {}

    def measured_layout(self) -> dict[str, Any]:
        return self._circuits.measured_layout()

    def prepare(self, settings_by_tag: dict[str, NDArray[Any]]) -> None:
        """Build and check the jobs for the next `submit`. This costs nothing."""
        self._prepared = {tag: self._circuits.pubs(each) for tag, each in settings_by_tag.items()}

    def submit(self, tags: list[str]) -> tuple[list[str], str]:
        """The ids of the new jobs, and IBM's warnings: an exhausted quota is only a warning."""
        import qiskit_ibm_runtime as runtime

        jobs, in_batch = [], self._setup.mode == "batch"
        with (
            warnings.catch_warnings(record=True, action="always", category=UserWarning) as warned,
            runtime.Batch(self._backend) if in_batch else nullcontext(self._backend) as mode,
        ):
            for tag in tags:
                sampler = runtime.Sampler(mode=mode)
                sampler.options.environment.job_tags = [tag]
                pubs = self._prepared.pop(tag)
                job = sampler.run(pubs, shots=self._setup.shape.shots_per_setting)
                self._jobs[job.job_id()] = job
                jobs.append(job.job_id())
        notes = {str(each.message) for each in warned if each.category is UserWarning}
        return jobs, self._safe(" ".join(sorted(notes)))

    def find(self, tag: str) -> str | None:
        """The id of the job that was submitted with this tag, if one was."""
        found = [] if self._service is None else self._service.jobs(job_tags=[tag], limit=1)
        return str(found[0].job_id()) if found else None

    def knows(self, job_id: str) -> bool:
        """A fake backend's jobs end with the process that ran them."""
        return self._service is not None or job_id in self._jobs

    def progress(self, job_id: str, shots: int) -> Progress:
        import qiskit_ibm_runtime as runtime

        try:
            job = self._job(job_id)
        except runtime.exceptions.RuntimeJobNotFound:
            return Progress("lost", "is unknown to IBM")
        state = str(job.status()).lower()
        if state not in ("done", "error", "cancelled"):
            return Progress(state)
        if state == "done":
            progress = self._finished(job.result(), shots)
        elif state == "error":
            progress = Progress(state, f"failed: {self._safe(_error_of(job))}")
        else:
            progress = Progress(state, "was cancelled")
        del self._jobs[job_id]
        return progress

    def cancel(self, job_id: str) -> None:
        self._job(job_id).cancel()
        del self._jobs[job_id]

    def _job(self, job_id: str) -> Any:
        if job_id not in self._jobs:
            self._jobs[job_id] = self._service.job(job_id)
        return self._jobs[job_id]

    def _finished(self, result: Any, shots: int) -> Progress:
        qubits = self._setup.shape.qubits
        parts = [pub.data["c"].to_bool_array(order="little") for pub in result or ()]
        bits = sum(part.size for part in parts)
        if bits != shots * qubits or any(part.shape[-1] != qubits for part in parts):
            # With shots missing, nothing tells which setting the others belong to.
            return Progress("done", f"returned {bits // qubits} of its {shots} shots")
        outcomes = np.concatenate([part.reshape(-1, qubits) for part in parts]).astype(np.uint8)
        chunks = getattr(result.metadata.get("executor"), "chunk_timing", None) or ()
        times = [int(at.timestamp() * 1e9) for chunk in chunks for at in (chunk.start, chunk.stop)]
        return Progress("done", None, outcomes, (min(times), max(times)) if times else None)

    def _safe(self, text: str) -> str:
        return account.without_credentials(text, self._setup)[:500]


def _error_of(job: Any) -> str:
    if message := job.error_message():
        return str(message)
    try:
        job.result()  # a fake backend tells its reason only this way
    except Exception as error:
        return str(error)
    return "no reason was given"


_devices: dict[str, Device] = {}


def on_device(setup: Setup, method: Callable[..., T], *arguments: object) -> T:
    """Call a method of the stream's `Device`, connecting first if this process has not."""
    try:
        if setup.stream not in _devices:
            _devices[setup.stream] = Device(setup)
        return method(_devices[setup.stream], *arguments)
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise EscdError(account.without_credentials(cause, setup)[:500]) from None
