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
from escd_lab.sources.config import ANY_CASE, Count, ProbesConfig, Seconds, StreamConfig
from escd_lab.sources.seeding import MAX_SHOTS_A_RUN
from escd_shared.errors import InputError
from escd_shared.probes import Probes
from escd_shared.records import Shape

MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 10_800
"""IBM's limits for one job. The limits below are ours, to stay well inside its others."""

_MAX_OUTCOME_BITS = 100_000_000
_MAX_ANGLES = 2_000_000
_MAX_JOINT_CIRCUITS = 1000
_MAX_SHOTS_A_BINDING = 100_000


class IbmConfig(StreamConfig):
    backend: Annotated[str, Field(pattern=r"^[a-z0-9_-]{1,100}$"), ANY_CASE]
    """The device's name, which a stream cannot change."""
    instance: str | None = None
    """The name or CRN of the instance that pays. Left out: `QISKIT_IBM_INSTANCE`. A real device
    needs one, since IBM might otherwise pick a paid one."""
    shot_budget: Count
    """The most shots that the stream may ever take."""
    seconds_budget: Seconds | None = None
    """The most QPU seconds that the stream may ever spend. A real device requires it."""
    max_execution_time: int | None = Field(default=None, ge=1, le=MAX_JOB_SECONDS)
    """QPU seconds at which IBM cuts a job off, up to 10,800. Jobs are sized to stay a third below
    it. Left out: 10 s plus three times the job's estimate."""
    mode: Annotated[Literal["job", "batch"], ANY_CASE] = "job"
    """`job` submits one job at a time. `batch` submits several in an IBM batch."""
    jobs_per_batch: int = Field(default=4, ge=1, le=100)
    """The most jobs in a batch. It gets only as many as fit in half of a batch's life, which is 10
    minutes on the free plan and 8 hours on others."""
    shots_per_job: Count = 10_000
    """The most shots in a job. A job holds whole rounds, and at least one."""
    pause: float = Field(default=0, ge=0, le=1e9)
    """Seconds to wait between jobs or batches. The first after a start does not wait."""
    job_timeout: Seconds = 86_400
    """Seconds that a job may stay queued, or stay running, before it is cancelled. Outages and
    waits for quota do not count, and a restart begins the count anew."""
    max_retries: int = Field(default=3, ge=0, le=1000)
    """How many failures in a row are retried before the stream fails. A batch counts as one job."""

    @property
    def bindings_per_round(self) -> int:
        """The shots of one binding are all alike, and readout flips must differ between shots."""
        return self.shots_per_setting if self.readout_flips else 1

    @property
    def is_fake(self) -> bool:
        return self.backend.startswith("fake_")

    @property
    def payer(self) -> str:
        return self.instance or os.environ.get("QISKIT_IBM_INSTANCE", "").strip()

    def check(self) -> None:
        """What can be told without the circuits."""
        if not has_ibm_extra():
            raise InputError(
                "IBM backends need the `ibm` extra of escd, with qiskit-ibm-runtime 0.52 or later; "
                "install it",
                "source",
            )
        if self.backend.startswith("mock_"):
            raise refusal_of_mock(self.backend)
        if "jobs_per_batch" in self.model_fields_set and self.mode != "batch":
            raise InputError('this needs mode = "batch"', "jobs_per_batch")
        if not self.is_fake and self.payer.lower() in ("", "auto"):
            raise InputError(
                "name the instance that pays, here or in QISKIT_IBM_INSTANCE; "
                "otherwise IBM would pick one, perhaps a paid one",
                "instance",
            )
        if not self.is_fake and self.seconds_budget is None:
            raise InputError(
                "give the most QPU seconds that this stream may ever spend. IBM bills seconds, "
                "so shot_budget alone does not limit the cost",
                "seconds_budget",
            )
        if self.probes:
            self.require_plain_probes()
            self.probes.on([0], [])
            if self.couplings is not None:
                raise InputError("probes take the backend's own; remove this", "couplings")
        elif self.is_fake and self.shots_per_setting > MAX_SHOTS_A_RUN:
            raise InputError(
                f"use at most {MAX_SHOTS_A_RUN} on a fake backend, whose simulator would "
                "otherwise reuse random numbers",
                "shots_per_setting",
            )

    def circuit_setup(self, folder: Path) -> "Setup":
        prepared = preparation(self, folder, self.follow_measurements)
        circuit = prepared.circuit
        chosen = list(self.layout(circuit.num_clbits).physical_qubits) or prepared.physical_qubits
        if chosen is not None and len(chosen) < circuit.num_qubits:
            raise InputError(
                "the circuit has unmeasured qubits too; remove this", "physical_qubits"
            )
        return self._setup(circuit, chosen, prepared.note, None)

    def probe_setup(self, probes: Probes) -> "Setup":
        blank = QuantumCircuit(len(probes.qubits), len(probes.qubits))
        return self._setup(blank, self.physical_qubits, "", probes)

    def require_same(self, stored: Probes) -> None:
        """A stream keeps the probes of its first start, so their keys cannot change."""
        assert self.probes is not None
        given, failed = self.probes.on([0], []), stored.failed_qubits
        changed = [key for key in given.differences(stored) if key in ProbesConfig.model_fields]
        chosen = self.physical_qubits or range(len(stored.qubits) + len(failed))
        if (*(q for q in chosen if q not in failed),) != stored.qubits:
            changed.append("physical_qubits")
        if changed:
            raise InputError(
                f"it was archived with probes of another {' and '.join(changed)}, and they cannot "
                "change: give the configured stream a new name"
            )

    def _setup(
        self, circuit: QuantumCircuit, chosen: list[int] | None, note: str, probes: Probes | None
    ) -> "Setup":
        circuits = len(probes.names) if probes else 1
        shape = Shape(circuits * circuit.num_clbits, self.ensemble, self.shots_per_setting)
        if self.readout_flips and shape.ensemble == "joint":
            raise InputError(
                "each shot would need a circuit of its own; use the local ensemble", "readout_flips"
            )
        if self.bindings_per_round > (most := _MAX_ANGLES // (2 * shape.qubits)):
            raise InputError(
                f"with readout_flips each shot has its own angles; use at most {most}",
                "shots_per_setting",
            )
        shots = circuits * self.shots_per_setting
        for key in ("shot_budget", "shots_per_job"):
            if key in self.model_fields_set and getattr(self, key) < shots:
                raise InputError(f"one round alone takes {shots} shots", key)
        has_one_setting = bool(probes and probes.settings is not None and not self.readout_flips)
        return Setup(
            self.name,
            shape,
            circuit,
            self.backend,
            self.payer,
            chosen,
            self.mode,
            note,
            self._most_rounds(shape, circuits, has_one_setting),
            self.max_execution_time,
            self.bindings_per_round,
            has_one_setting,
            probes,
            circuits,
        )

    def _most_rounds(self, shape: Shape, circuits: int, has_one_setting: bool) -> int:
        wanted = min(self.shots_per_job, self.shot_budget, MAX_EXECUTIONS)
        records = min(wanted // circuits, _MAX_OUTCOME_BITS // shape.qubits)
        local = shape.ensemble == "local"
        most = (
            _MAX_ANGLES // (2 * shape.qubits * self.bindings_per_round)
            if local
            else _MAX_JOINT_CIRCUITS
        )
        if has_one_setting:
            most = _MAX_SHOTS_A_BINDING // shape.shots_per_setting
        return max(1, min(records // shape.shots_per_setting, most))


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
    has_one_setting: bool
    """Then each circuit of a job is bound once, and takes all its shots."""
    probes: Probes | None
    """With them, `preparation` is only their blank register."""
    circuits: int
    """A record is a shot of each."""

    @property
    def shots_per_round(self) -> int:
        return self.circuits * self.shape.shots_per_setting

    @property
    def is_fake(self) -> bool:
        return self.backend.startswith("fake_")


def refusal_of_mock(name: str) -> InputError:
    return InputError(
        f"{name} is one of IBM's mock devices, which return random bits whatever the circuit; "
        "name a real device, or a fake_ one to try escd at no cost",
        "backend",
    )


def has_ibm_extra() -> bool:
    """Other tools install a client that is too old, with which every job would fail."""
    if find_spec("qiskit_ibm_runtime") is None:
        return False
    return tuple(map(int, version("qiskit-ibm-runtime").split(".")[:2])) >= (0, 52)
