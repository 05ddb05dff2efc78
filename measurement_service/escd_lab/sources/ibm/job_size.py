"""How many rounds fit in a job, and how long it may run, judged from transpiled circuits."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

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

# IBM's estimate of a bill is the overhead, plus the circuit and the delay after it for each shot.
_OVERHEAD_SECONDS, _USUAL_CIRCUIT_SECONDS, _USUAL_DELAY_SECONDS = 2, 100e-6, 250e-6

# A job that is cut off is billed and gives nothing, so its limit lies well above the estimate.
_SPARE_SECONDS, _SPARE_FACTOR = 10, 3


@dataclass(frozen=True)
class JobSize:
    rounds: int
    seconds_per_round: float
    chosen_max_seconds: int | None

    def expected_seconds(self, rounds: int) -> float:
        return _OVERHEAD_SECONDS + rounds * self.seconds_per_round

    def max_seconds(self, rounds: int) -> int:
        """The `max_execution_time` of a job with this many rounds."""
        cautious = math.ceil(_SPARE_SECONDS + _SPARE_FACTOR * self.expected_seconds(rounds))
        return self.chosen_max_seconds or min(cautious, MAX_JOB_SECONDS)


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
    room = (MAX_JOB_SECONDS - _SPARE_SECONDS) / _SPARE_FACTOR - _OVERHEAD_SECONDS
    # Half of IBM's limit, because its count may differ from ours.
    limits = [setup.most_rounds, _MAX_INSTRUCTIONS // 2 // instructions, int(room / seconds)]
    if setup.shape.ensemble == "joint":
        limits.append(_MAX_JOINT_GATES // max(map(len, samples)))
    size = JobSize(max(1, min(limits)), seconds, setup.max_execution_time)
    expected, most = size.expected_seconds(size.rounds), size.max_seconds(size.rounds)
    if expected > most:
        raise InputError(
            f"a job would take about {expected:,.1f} QPU seconds, and be cut off at {most:,}; "
            "raise max_execution_time, or lower shots_per_job or shots_per_setting"
        )
    return size


def _require_narrow(samples: list[QuantumCircuit], backend: str) -> None:
    for circuit in samples:
        used = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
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
