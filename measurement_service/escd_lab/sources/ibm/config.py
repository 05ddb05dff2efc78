"""The keys of an IBM stream in lab.toml, and the size of its jobs."""

import os
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field
from qiskit import QuantumCircuit

from escd_lab.sources.circuits.preparation import preparation
from escd_lab.sources.config import ANY_CASE, Count, Seconds, StreamConfig
from escd_lab.sources.seeding import MAX_SHOTS_A_RUN
from escd_shared.errors import InputError
from escd_shared.records import Shape

MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 10_800
"""IBM's limits for one job. The limits below are ours, to stay well inside its others."""

_MAX_OUTCOME_BITS = 100_000_000
_MAX_ANGLES = 2_000_000
_MAX_JOINT_CIRCUITS = 1000


class IbmConfig(StreamConfig):
    backend: Annotated[str, Field(pattern=r"^[a-z0-9_-]{1,100}$"), ANY_CASE]
    instance: str | None = None
    shot_budget: Count
    seconds_budget: Seconds | None = None
    max_execution_time: int | None = Field(default=None, ge=1, le=MAX_JOB_SECONDS)
    mode: Annotated[Literal["job", "batch"], ANY_CASE] = "job"
    jobs_per_batch: int = Field(default=4, ge=1, le=100)
    shots_per_job: Count = 10_000
    pause: float = Field(default=0, ge=0, le=1e9)
    job_timeout: Seconds = 86_400
    max_retries: int = Field(default=3, ge=0, le=1000)

    @property
    def bindings_per_round(self) -> int:
        """The shots of one binding are all alike, and readout flips must differ between shots."""
        return self.shots_per_setting if self.readout_flips else 1

    def setup(self, folder: Path) -> "Setup":
        if not has_ibm_extra():
            raise InputError(
                "IBM backends need the `ibm` extra of escd, with qiskit-ibm-runtime 0.52 or later; "
                "install it",
                "source",
            )
        prepared = preparation(self, folder, self.follow_measurements)
        circuit = prepared.circuit
        shape = Shape(circuit.num_clbits, self.ensemble, self.shots_per_setting)
        if self.readout_flips and shape.ensemble == "joint":
            raise InputError(
                "each shot would need a circuit of its own; use the local ensemble", "readout_flips"
            )
        if self.bindings_per_round > (most := _MAX_ANGLES // (2 * shape.qubits)):
            raise InputError(
                f"with readout_flips each shot has its own angles; use at most {most}",
                "shots_per_setting",
            )
        chosen = self.layout(shape.qubits).get("physical_qubits", prepared.physical_qubits)
        if chosen is not None and len(chosen) < circuit.num_qubits:
            raise InputError(
                "the circuit has unmeasured qubits too; remove this", "physical_qubits"
            )
        for key in ("shot_budget", "shots_per_job"):
            if key in self.model_fields_set and getattr(self, key) < self.shots_per_setting:
                raise InputError(f"one round alone takes {self.shots_per_setting} shots", key)
        if "jobs_per_batch" in self.model_fields_set and self.mode != "batch":
            raise InputError('this needs mode = "batch"', "jobs_per_batch")
        instance = self.instance or os.environ.get("QISKIT_IBM_INSTANCE", "").strip()
        setup = Setup(
            self.name,
            shape,
            circuit,
            self.backend,
            instance,
            chosen,
            self.mode,
            prepared.note,
            self._most_rounds(shape),
            self.max_execution_time,
            self.bindings_per_round,
        )
        if not setup.is_fake and instance.lower() in ("", "auto"):
            raise InputError(
                "name the instance that pays, here or in QISKIT_IBM_INSTANCE; "
                "otherwise IBM would pick one, perhaps a paid one",
                "instance",
            )
        if setup.is_fake and self.shots_per_setting > MAX_SHOTS_A_RUN:
            raise InputError(
                f"use at most {MAX_SHOTS_A_RUN} on a fake backend, whose simulator would "
                "otherwise reuse random numbers",
                "shots_per_setting",
            )
        return setup

    def _most_rounds(self, shape: Shape) -> int:
        wanted = min(self.shots_per_job, self.shot_budget)
        shots = min(wanted, MAX_EXECUTIONS, _MAX_OUTCOME_BITS // shape.qubits)
        local = shape.ensemble == "local"
        most = (
            _MAX_ANGLES // (2 * shape.qubits * self.bindings_per_round)
            if local
            else _MAX_JOINT_CIRCUITS
        )
        return max(1, min(shots // shape.shots_per_setting, most))


@dataclass(frozen=True)
class Setup:
    """What to run, and where. It holds no credentials."""

    stream: str
    shape: Shape
    preparation: QuantumCircuit
    backend: str
    instance: str
    physical_qubits: list[int] | None
    mode: Literal["job", "batch"]
    note: str
    most_rounds: int
    """In a job, as far as can be told before the circuit is transpiled."""
    max_execution_time: int | None
    bindings_per_round: int

    @property
    def is_fake(self) -> bool:
        return self.backend.startswith("fake_")


def has_ibm_extra() -> bool:
    """Other tools install a client that is too old, with which every job would fail."""
    if find_spec("qiskit_ibm_runtime") is None:
        return False
    return tuple(map(int, version("qiskit-ibm-runtime").split(".")[:2])) >= (0, 52)
