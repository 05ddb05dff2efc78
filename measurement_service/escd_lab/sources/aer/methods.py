"""Which of Aer's methods to use, and how many rounds to ask of it at a time.

The choice rests on rough costs, never on a clock: a seeded stream must not depend on timing.
"""

from dataclasses import dataclass

from qiskit import QuantumCircuit

from escd_lab.sources.aer.gates import CHANNELS, is_clifford
from escd_lab.sources.aer.noise import Noise
from escd_shared.errors import InputError
from escd_shared.records import Shape

MAX_DENSE_QUBITS = 20
_MAX_DENSITY_QUBITS = 10
_MAX_STABILIZER_QUBITS = 1024
"""A record then takes Aer seconds, and that grows faster than the square of the qubits."""

_MAX_ROUND_SECONDS = 3600
_BLOCK_SECONDS = 0.25
_GROUPED_BLOCK_RECORDS = 1 << 15
_GROUPED_BLOCK_SECONDS = 4


@dataclass(frozen=True)
class Method:
    name: str
    block_rounds: int
    block_seconds: float
    """A rough guess."""
    grouped: bool = False
    """Whether rounds with equal settings share one run of the circuit."""


def fastest_method(basic: QuantumCircuit, noise: Noise, shape: Shape) -> Method:
    qubits, shots = basic.num_qubits, shape.shots_per_setting
    if qubits > _MAX_STABILIZER_QUBITS:
        raise InputError(
            f"Aer simulates at most {_MAX_STABILIZER_QUBITS} qubits together, not {qubits}; a "
            "wider circuit must split into small parts that no gate joins"
        )
    joint = shape.ensemble == "joint"
    gates = len(basic) + 5 * qubits + joint * qubits**2
    overhead = 150e-6 + joint * (500e-6 + 15e-6 * gates)
    seconds_a_round = {}
    if is_clifford(basic) and not any(noise.amplitude_damping):
        seconds_a_round["stabilizer"] = overhead + shots * (2e-6 * gates + 0.7e-6 * qubits**2)
    if qubits <= MAX_DENSE_QUBITS:
        mixed = noise.mixes_the_state or {"reset", *CHANNELS}.intersection(basic.count_ops())
        trajectories = shots if mixed else 1
        evolving = gates * (3e-6 + 10e-9 * 2**qubits)
        seconds_a_round["statevector"] = overhead + trajectories * evolving + 5e-6 * shots
    if qubits <= _MAX_DENSITY_QUBITS:
        evolving = gates * (8e-6 + 10e-9 * 4**qubits)
        seconds_a_round["density_matrix"] = overhead + evolving + 2e-6 * shots
    if not seconds_a_round:
        cause = "amplitude damping" if is_clifford(basic) else "gates that are not Clifford"
        if {"cp", "damping"}.intersection(basic.count_ops()):
            cause = "t1 or zz in a delay"
        raise InputError(
            f"{qubits} qubits with {cause} cannot be simulated; above {MAX_DENSE_QUBITS} qubits, "
            "use only Clifford gates and depolarizing, dephasing or readout noise"
        )
    if (quickest := min(seconds_a_round.values())) > _MAX_ROUND_SECONDS:
        raise InputError(
            f"one round would take Aer roughly {quickest / 3600:,.1f} hours; use fewer "
            "shots_per_setting, qubits or gates"
        )
    methods = []
    for name, seconds in seconds_a_round.items():
        rounds = max(1, int(_BLOCK_SECONDS / seconds))
        methods.append(Method(name, rounds, rounds * seconds))
        if name == "density_matrix" and not joint:
            rounds = max(1, _GROUPED_BLOCK_RECORDS // shots)
            total = 3**shape.qubits * seconds + 2e-6 * rounds * shots
            if total <= _GROUPED_BLOCK_SECONDS:
                methods.append(Method(name, rounds, total, grouped=True))
    return min(methods, key=lambda method: method.block_seconds / method.block_rounds)
