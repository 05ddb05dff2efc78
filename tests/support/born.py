"""Records drawn straight from the Born rule with dense matrices, independently of the product."""

from functools import reduce

import numpy as np
from qiskit.quantum_info import Clifford

from escd_shared.ensembles import joint
from escd_shared.records import Records, Shape

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
ROTATIONS = [HADAMARD, HADAMARD @ np.diag([1, -1j]), np.eye(2)]


def random_state(rng, qubits):
    vector = rng.normal(size=2**qubits) + 1j * rng.normal(size=2**qubits)
    return vector / np.linalg.norm(vector)


def density(state):
    state = np.asarray(state)
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def local_unitary(bases):
    return reduce(np.kron, [ROTATIONS[basis] for basis in reversed(bases)])


def joint_unitary(setting):
    return Clifford(joint.to_tableaux(setting[None])[0].astype(bool)).to_matrix()


def probabilities(state, unitary):
    weights = np.einsum("ij,jk,ik->i", unitary, density(state), unitary.conj()).real.clip(0)
    return weights / weights.sum()


def bits_of(numbers, qubits):
    return (np.asarray(numbers)[:, None] >> np.arange(qubits) & 1).astype(np.uint8)


def measure(rng, state, rounds, ensemble="local", shots=1):
    """Records of a state vector or density matrix on a few qubits."""
    qubits = len(state).bit_length() - 1
    if ensemble == "local":
        settings = rng.integers(0, 3, (rounds, qubits), dtype=np.uint8)
    else:
        settings = joint.draw(rng, rounds, qubits)
    distinct, which = np.unique(settings, axis=0, return_inverse=True)
    unitary = local_unitary if ensemble == "local" else joint_unitary
    cumulative = np.cumsum([probabilities(state, unitary(each)) for each in distinct], axis=1)
    rows = cumulative[np.repeat(which.reshape(-1), shots), :-1]
    numbers = (rng.random((rounds * shots, 1)) >= rows).sum(axis=1)
    return Records(Shape(qubits, ensemble, shots), settings, bits_of(numbers, qubits))


def product_records(rng, bloch, rounds, shots=1):
    """Local records of a product state of any size, given a Bloch vector for each qubit."""
    bloch = np.asarray(bloch, float)
    bases = rng.integers(0, 3, (rounds, len(bloch)), dtype=np.uint8)
    means = bloch[np.arange(len(bloch)), np.repeat(bases, shots, axis=0)]
    bits = (rng.random(means.shape) >= (1 + means) / 2).astype(np.uint8)
    return Records(Shape(len(bloch), "local", shots), bases, bits)
