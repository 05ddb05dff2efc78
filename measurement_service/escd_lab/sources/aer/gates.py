"""Rewriting a preparation in gates that Aer's methods take."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from escd_shared.errors import InputError

Step = tuple[str, tuple[float, ...], tuple[int, ...]]
"""A gate's name, angles and qubits."""

_CLIFFORD = {"cx", "cz", "h", "reset", "s", "sdg", "swap", "sx", "x", "y", "z"}
_IDLE = {"barrier", "delay", "id"}


def basic_gates(preparation: QuantumCircuit) -> QuantumCircuit:
    """The same preparation, with `u` for each gate that is no Clifford and for no other."""
    circuit = preparation.copy_empty_like()
    for step in preparation.data:
        if step.name not in _IDLE:
            circuit.append(step)
    try:
        circuit = transpile(circuit, basis_gates=[*sorted(_CLIFFORD), "u"], optimization_level=0)
    except (QiskitError, ArithmeticError, RecursionError, ValueError) as error:
        cause = str(getattr(error, "message", error)).partition(". ")[0][:200]
        raise InputError(f"Aer cannot run a gate of this circuit: {cause}") from None
    basic = circuit.copy_empty_like()
    for step in circuit.data:
        if not np.isfinite(step.params).all():
            raise InputError("a gate of this circuit has an angle that is no finite number")
        if step.name == "u" and (gates := _as_clifford(*step.params)) is not None:
            basic.compose(gates, step.qubits, inplace=True)
        elif step.name not in _IDLE:
            basic.append(step)
    return basic


def is_clifford(basic: QuantumCircuit) -> bool:
    return "u" not in basic.count_ops()


def steps_of(basic: QuantumCircuit) -> list[Step]:
    place = {qubit: index for index, qubit in enumerate(basic.qubits)}
    return [
        (step.name, tuple(map(float, step.params)), tuple(place[qubit] for qubit in step.qubits))
        for step in basic.data
    ]


def circuit_of(qubits: int, measured: int, steps: Iterable[Step]) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, measured)
    for name, angles, on in steps:
        getattr(circuit, name)(*angles, *on)
    return circuit


def gate_pairs(basic: QuantumCircuit) -> set[tuple[int, int]]:
    return {(min(on), max(on)) for _, _, on in steps_of(basic) if len(on) == 2}


@lru_cache(1024)
def _as_clifford(*angles: float) -> QuantumCircuit | None:
    matrix = UGate(*angles).to_matrix()
    try:
        clifford = Clifford.from_matrix(matrix)
    except QiskitError:
        return None
    # Qiskit rounds generously, and a slight over-rotation may be the very thing under study.
    difference = clifford.to_matrix().conj().T @ matrix
    exact = np.abs(difference - difference[0, 0] * np.eye(2)).max() < 1e-7
    return clifford.to_circuit() if exact else None
