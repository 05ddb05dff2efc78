"""States of a few qubits that are given by their amplitudes, under the local ensemble."""

from functools import reduce
from typing import Self

import numpy as np

from escd_shared.arrays import Bytes, Complexes, Floats, Integers
from escd_shared.ensembles import local
from escd_shared.kernel import kernel
from escd_shared.records import Records, Shape

_PAULIS = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
_ROTATIONS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.sqrt(2) * np.eye(2)]) / np.sqrt(2)


class WhiteNoise:
    """A pure state with the chance `share`, and otherwise the maximally mixed one."""

    def __init__(self, amplitudes: Complexes, share: float, shots: int) -> None:
        self.shape = Shape(len(amplitudes).bit_length() - 1, "local", shots)
        rotated = amplitudes[None].astype(complex)
        for qubit in range(self.shape.qubits):
            split = rotated.reshape(len(rotated), -1, 2, 2**qubit)
            rotated = np.einsum("bij,shjl->bshil", _ROTATIONS, split).reshape(-1, len(amplitudes))
        chances = share * np.abs(rotated) ** 2 + (1 - share) / len(amplitudes)
        self._cumulative = np.ascontiguousarray(chances.cumsum(axis=1)[:, :-1])

    @classmethod
    def at_fidelity(cls, amplitudes: Complexes, fidelity: float, shots: int) -> Self:
        mixed = 1 / len(amplitudes)
        return cls(amplitudes, (fidelity - mixed) / (1 - mixed), shots)

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        qubits, shots = self.shape.qubits, self.shape.shots_per_setting
        bases = local.draw(rng, rounds, qubits)
        settings = bases @ 3 ** np.arange(qubits)
        bits = _outcomes(self._cumulative, settings, rng.random((rounds, shots)), qubits)
        return Records(self.shape, bases, bits)


def ghz(qubits: int) -> Floats:
    return np.where(np.arange(2**qubits) % (2**qubits - 1), 0, 0.5**0.5)


def heisenberg_chain(spins: int) -> tuple[list[tuple[str, float]], float, Complexes]:
    """The terms of −H for an open chain, and its top eigenvalue and eigenvector."""
    labels = [("I" * q + 2 * p).ljust(spins, "I") for q in range(spins - 1) for p in "XYZ"]
    factors = ([np.array(_PAULIS.get(p, np.eye(2))) for p in label] for label in labels)
    values, vectors = np.linalg.eigh(-np.sum([reduce(np.kron, each) for each in factors], axis=0))
    return [(label, -1.0) for label in labels], float(values[-1]), vectors[:, -1]


@kernel
def _outcomes(cumulative: Floats, settings: Integers, uniform: Floats, qubits: int) -> Bytes:
    bits = np.empty((uniform.size, qubits), np.uint8)
    for record, draw in enumerate(uniform.flat):
        outcome = np.searchsorted(cumulative[settings[record // uniform.shape[1]]], draw)
        for qubit in range(qubits):
            bits[record, qubit] = outcome >> qubit & 1
    return bits
