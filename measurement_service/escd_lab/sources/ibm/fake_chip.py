"""Running probes on a fake backend, whose own simulator cannot hold a whole chip.

The transpiled circuits fall into single qubits and pairs, each followed by its Pauli expectations.
The noise is that of Aer's model of a backend: T1 and T2 in delays and gates, depolarizing noise
for the rest of a gate's error, and the readout error.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM
from qiskit.transpiler import Target

from escd_lab.sources.chances import Chances
from escd_lab.sources.ibm.probe_circuits import DeviceStep, split_at_rotations
from escd_shared.arrays import Bytes, Floats

_ANGLES = np.indices((2, 4)).reshape(2, -1) * (np.pi / 2)
"""A column for each pair of angles that a qubit's rotation can be given, flipped or not."""


class FakeChip:
    def __init__(self, target: Target, circuits: Sequence[QuantumCircuit], qubits: Sequence[int]):
        self._target, self._channel = target, cache(self._noisy)
        self._chances = [self._outcomes(circuit, qubits) for circuit in circuits]

    def run(self, rng: np.random.Generator, pubs: Sequence[tuple[Any, ...]], shots: int) -> Bytes:
        """The bits of all the circuits, side by side."""
        parts = []
        for chances, (_, angles) in zip(self._chances, pubs, strict=True):
            turns = np.rint(angles / (np.pi / 2)).astype(np.uint8)
            parts.append(chances.draw(rng, (4 * turns[:, ::2] + turns[:, 1::2]).repeat(shots, 0)))
        return np.hstack(parts)

    def _outcomes(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> Chances:
        preparation, rotation = split_at_rotations(circuit)
        pairs = sorted({on for _, on, _ in preparation if len(on) == 2})
        part_of = {q: (q,) for q in qubits} | {q: pair for pair in pairs for q in pair}
        zero = np.array([1.0, 0, 0, 1])
        # A pair's table has its first qubit's Pauli in the column, as Qiskit orders them.
        states = {on: reduce(np.multiply.outer, [zero] * len(on)) for on in part_of.values()}
        for name, on, params in preparation:
            if (part := part_of.get(on[0])) is None:
                continue  # the padding of a qubit that is not probed
            channel, state = self._channel(name, on, params), states[part]
            if len(on) == 2:
                states[part] = (channel @ state.ravel()).reshape(4, 4)
            else:
                states[part] = state @ channel.T if on[0] == part[0] else channel @ state
        readings, place = self._readings(rotation), {qubit: at for at, qubit in enumerate(qubits)}
        chances = Chances(len(qubits), _ANGLES.shape[1])
        for part, state in states.items():
            means, columns = readings[part[0]] @ state.T, [np.array([place[q]]) for q in part]
            if len(part) == 1:
                chances.set_qubits(columns[0], means[None])
            else:
                chances.set_pairs(columns[0], columns[1], (means @ readings[part[1]].T)[None])
        return chances

    def _readings(self, rotation: list[DeviceStep]) -> dict[int, Floats]:
        """For each qubit, the matrix from its Paulis to 1 and its mean outcome at all `_ANGLES`."""
        turned: dict[int, Floats] = defaultdict(lambda: np.eye(4))
        readings = {}
        for name, on, params in rotation:
            (qubit,) = on
            if name == "measure":
                error = getattr(self._target[name][on], "error", None) or 0
                readings[qubit] = np.vstack([[1, 0, 0, 0], (1 - 2 * error) * turned[qubit][:, 3]])
            elif name == "rz" and not isinstance(params[0], float):
                turned[qubit] = _bound_rz(params[0].index % 2) @ turned[qubit]
            else:
                turned[qubit] = self._channel(name, on, params) @ turned[qubit]
        return readings

    def _noisy(self, name: str, on: tuple[int, ...], params: tuple[float, ...]) -> Floats:
        """A step's Pauli transfer matrix."""
        if name == "delay":
            return self._waiting(on[0], params[0] * self._target.dt)
        known, size = self._target[name].get(on), 2 ** len(on)
        seconds, error = (getattr(known, key, None) or 0 for key in ("duration", "error"))
        waiting = self._waiting(on[0], seconds)
        if len(on) == 2:
            waiting = np.asarray(np.kron(self._waiting(on[1], seconds), waiting), float)
        fidelity = (np.trace(waiting) / size + 1) / (size + 1)
        kept = np.clip((size * (1 - error) - 1) / (size * fidelity - 1), 0, 1)
        matrix: Floats = waiting @ np.diag([1, *[kept] * (size**2 - 1)]) @ _perfect(name, params)
        return matrix

    def _waiting(self, qubit: int, seconds: float) -> Floats:
        known = (self._target.qubit_properties or [])[qubit : qubit + 1]
        t1 = (known and known[0].t1) or math.inf
        t2 = min((known and known[0].t2) or math.inf, 2 * t1)
        matrix = np.diag(np.exp(-seconds / np.array([math.inf, t2, t2, t1])))
        matrix[3, 0] = 1 - matrix[3, 3]
        return matrix


@cache
def _perfect(name: str, params: tuple[float, ...]) -> Floats:
    matrix: Floats = PTM(get_standard_gate_name_mapping()[name].base_class(*params)).data.real
    return matrix


@cache
def _bound_rz(which: int) -> Floats:
    return np.array([_perfect("rz", (angle,)) for angle in _ANGLES[which]])
