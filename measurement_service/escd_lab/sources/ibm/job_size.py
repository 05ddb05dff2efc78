"""How many rounds fit in a job, and how long it may run, judged from transpiled circuits."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from escd_lab.sources.ibm.chip import device_steps
from escd_lab.sources.ibm.circuits import Circuits
from escd_lab.sources.ibm.config import MAX_JOB_SECONDS, Setup
from escd_lab.sources.ibm.probe_circuits import ProbeCircuits
from escd_shared.errors import InputError

# IBM's limit for each qubit in a job, and what it counts for each step.
_MAX_INSTRUCTIONS = 26_800_000
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER_GATE, _INITIALIZATION = 5, 50

_MAX_JOINT_GATES = 300_000
"""Ours, to bound the size of a request."""

_MAX_SIMULATED_QUBITS = 30
"""Their state takes 16 GiB."""

_USUAL_CIRCUIT_SECONDS, _USUAL_DELAY_SECONDS = 100e-6, 250e-6

LEAST_SECONDS_A_JOB = 2
"""IBM's overhead for each of the sub-jobs into which it splits a job."""

# Besides its shots, one user's bills show this much for a job and for each circuit in it.
_JOB_SECONDS, _CIRCUIT_SECONDS = 3.0, 0.036

_FIRST_JOB_SECONDS = 4
"""What the first job's rounds may cost at worst."""

# A job that is cut off is billed and gives nothing, so its limit lies well above the estimate.
_SPARE_SECONDS, _SPARE_FACTOR = 10, 3
_SPARE_FACTOR_OF_CHOSEN_LIMIT = 1.5


@dataclass(frozen=True)
class JobSize:
    rounds: int
    """Of a job that has grown to its full size."""
    seconds_per_job: float
    seconds_per_round: float
    doubtful_seconds_per_round: float
    """What is added if IBM bills each set of angles as a circuit."""
    chosen_max_seconds: int | None

    @property
    def first_rounds(self) -> int:
        return max(1, min(self.rounds, int(_FIRST_JOB_SECONDS / self.at_worst().seconds_per_round)))

    def at_worst(self) -> Self:
        each = self.seconds_per_round + self.doubtful_seconds_per_round
        return replace(self, seconds_per_round=each, doubtful_seconds_per_round=0)

    def expected_seconds(self, rounds: int) -> float:
        return self.seconds_per_job + rounds * self.seconds_per_round

    def max_seconds(self, rounds: int) -> int:
        """The `max_execution_time` of a job with this many rounds."""
        cautious = math.ceil(_SPARE_SECONDS + _SPARE_FACTOR * self.expected_seconds(rounds))
        return self.chosen_max_seconds or min(cautious, MAX_JOB_SECONDS)

    def rounds_within(self, max_seconds: float) -> int:
        """The most rounds that would get this limit, if none were chosen."""
        expected = (int(max_seconds) - _SPARE_SECONDS) / _SPARE_FACTOR
        return math.ceil((expected - self.seconds_per_job) / self.seconds_per_round) - 1

    def rounds_within_limit(self) -> int:
        """The most rounds that leave a margin below the chosen limit, or else below IBM's."""
        if self.chosen_max_seconds is None:
            return max(1, self.rounds_within(MAX_JOB_SECONDS))
        room = (self.chosen_max_seconds - self.seconds_per_job) / _SPARE_FACTOR_OF_CHOSEN_LIMIT
        return max(1, int(room / self.seconds_per_round))


def job_size(setup: Setup, circuits: Circuits | ProbeCircuits, backend: Any) -> JobSize:
    samples = circuits.samples()
    if setup.is_fake and not setup.probes:
        _require_narrow(samples, setup.backend)
    of_a_round: Callable[[Iterable[Any]], Any] = sum if setup.probes else max
    instructions = of_a_round(map(_instructions_of_busiest_qubit, samples))
    instructions *= setup.bindings_per_round
    if instructions > _MAX_INSTRUCTIONS:
        raise InputError(
            f"on {setup.backend} a round takes {instructions:,} control instructions on one "
            f"qubit, and IBM allows {_MAX_INSTRUCTIONS:,}; shorten its circuit"
        )
    delay = getattr(backend.configuration(), "default_rep_delay", None) or _USUAL_DELAY_SECONDS
    record = of_a_round(delay + _duration(circuit, backend) for circuit in samples)
    seconds = record * setup.shape.shots_per_setting
    # Half of IBM's limit, because its count may differ from ours.
    rounds = min(setup.most_rounds, _MAX_INSTRUCTIONS // 2 // instructions)
    if setup.shape.ensemble == "joint":
        rounds = min(rounds, _MAX_JOINT_GATES // max(map(len, samples)))
        prices = _JOB_SECONDS, seconds + _CIRCUIT_SECONDS, 0.0
    else:
        each = setup.circuits * _CIRCUIT_SECONDS
        doubtful = 0 if setup.has_one_setting else setup.bindings_per_round * each
        prices = _JOB_SECONDS + each, seconds, doubtful
    size = JobSize(rounds, *prices, setup.max_execution_time)
    if (least := LEAST_SECONDS_A_JOB + seconds) > (most := size.max_seconds(1)):
        raise InputError(
            f"a job of one round would take at least {least:,.1f} QPU seconds, and be cut off at "
            f"{most:,}; raise max_execution_time, or lower shots_per_setting"
        )
    return replace(size, rounds=max(1, min(rounds, size.rounds_within_limit())))


def _require_narrow(samples: list[QuantumCircuit], backend: str) -> None:
    for circuit in samples:
        used = {qubit for _, qubits in device_steps(circuit) for qubit in qubits}
        if len(used) > _MAX_SIMULATED_QUBITS:
            raise InputError(
                f"the circuit uses {len(used)} qubits, and the simulator of {backend} holds "
                f'at most {_MAX_SIMULATED_QUBITS}; use fewer, or probes = true, or source = "aer"'
            )


def _instructions_of_busiest_qubit(circuit: QuantumCircuit) -> int:
    counts: Counter[object] = Counter()
    for step in circuit.data:
        for qubit in step.qubits:
            counts[qubit] += _INSTRUCTIONS.get(step.name, _OTHER_GATE)
    return _INITIALIZATION + max(counts.values())


def _duration(circuit: QuantumCircuit, backend: Any) -> float:
    try:
        return float(circuit.estimate_duration(backend.target))
    except QiskitError:  # the backend does not give the length of some gate
        return _USUAL_CIRCUIT_SECONDS
