"""Rewriting a preparation in gates that Aer's methods take."""

from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from escd_shared.errors import InputError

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
    except (QiskitError, ArithmeticError, ValueError) as error:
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


def gate_pairs(basic: QuantumCircuit) -> set[tuple[int, ...]]:
    steps = (step for step in basic.data if len(step.qubits) == 2)
    return {tuple(sorted(basic.find_bit(qubit).index for qubit in step.qubits)) for step in steps}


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
