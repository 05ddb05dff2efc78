"""Probes run from their own OpenQASM through a master equation, with none of escd's physics."""

from collections import defaultdict
from functools import lru_cache, reduce

import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Operator

import escd
from tests.support.master_equation import final_state

LINE = escd.Probes(3, [(0, 1), (1, 2)])
HEALTHY = {
    "t1": {0: 150e-6, 1: 130e-6, 2: 170e-6},
    "t_phi": dict.fromkeys(range(3), 150e-6),
    "detuning": dict.fromkeys(range(3), 0),
    "over_rotation": dict.fromkeys(range(3), 0),
    "cz_error": {(0, 1): 0.005, (1, 2): 0.005},
    "zz": {(0, 1): 4e3, (1, 2): 4e3},
} | {key: defaultdict(float) for key in ("amplitude_damping", "dephasing", "depolarizing")}
UP, DOWN = [0.005, 0.01, 0.002], [0.015, 0.02, 0.02]
_TO_Z = {"X": np.array([[1, 1], [1, -1]]), "Y": np.array([[1, -1j], [1, 1j]])}

loaded = lru_cache(256)(qasm3.loads)


def chances(probes, changes=(), up=UP, down=DOWN, edit=lambda circuit: circuit):
    """(circuits, 8). `edit` may change each circuit, as a wrong gate does."""
    noise = HEALTHY | {key: HEALTHY[key] | own for key, own in dict(changes).items()}
    errors = [np.array([[1 - u, d], [u, 1 - d]]) for u, d in zip(up, down, strict=True)]
    found = []
    for probe in probes.circuits:
        turns = [_TO_Z[b] / 2**0.5 if b in _TO_Z else np.eye(2) for b in probe.bases[::-1]]
        state = final_state(edit(loaded(probe.qasm)), noise).evolve(
            Operator(reduce(np.kron, turns))
        )
        found.append(reduce(np.kron, errors[::-1]) @ state.probabilities())
    return np.clip(found, 0, 1)


def with_phase(angle):
    """An `edit`: each cz on the first coupler is followed by this conditional phase."""

    def edit(circuit):
        changed = QuantumCircuit(3)
        for step in circuit.data:
            on = [circuit.find_bit(qubit).index for qubit in step.qubits]
            changed.append(step.operation, on)
            if step.name == "cz" and set(on) == {0, 1}:
                changed.cp(angle, 0, 1)
        return changed

    return edit


def bits(rng, table, count):
    """(count, circuits, 3)."""
    numbers = np.array([rng.choice(8, count, p=row / row.sum()) for row in table]).T
    return numbers[..., None] >> np.arange(3) & 1
