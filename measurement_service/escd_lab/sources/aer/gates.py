"""Rewriting a preparation in gates that Aer's methods take."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Instruction
from qiskit.circuit.library import UGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from escd_shared.errors import InputError
from escd_shared.units import SECONDS

Step = tuple[str, tuple[float, ...], tuple[int, ...]]
"""A gate's name, angles and qubits."""

CHANNELS = {"damping", "dephasing", "depolarizing"}
"""Steps that stand for noise, with its strength for an angle. The last acts on a pair."""

_CLIFFORD = {"cx", "cz", "h", "reset", "s", "sdg", "swap", "sx", "x", "y", "z"}
_IDLE = {"barrier", "delay", "id"}


def basic_gates(preparation: QuantumCircuit) -> QuantumCircuit:
    """The same preparation, with `u` for each gate that is no Clifford and for no other."""
    circuit = _translated(preparation, _IDLE)
    basic = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "u" and (gates := _as_clifford(*step.params)) is not None:
            basic.compose(gates, step.qubits, inplace=True)
        elif step.name not in _IDLE:
            basic.append(step)
    return basic


def u_steps(angles: tuple[float, ...], on: tuple[int, ...]) -> list[Step]:
    """A `u` gate as `basic_gates` would write it."""
    gates = _as_clifford(*angles)
    return [("u", angles, on)] if gates is None else [(step.name, (), on) for step in gates.data]


def timed_gates(preparation: QuantumCircuit, with_delays: bool) -> list[tuple[Step, float]]:
    """Each gate, and the seconds until the next, or until all qubits are measured.

    Gates take no time, and come as late as the delays and barriers allow.
    """
    circuit = _translated(preparation, set() if with_delays else _IDLE)
    left, gates = [0] * circuit.num_qubits, []  # picoseconds, so that equal sums are equal
    for step in reversed(circuit.data):
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        before_end = max(left[qubit] for qubit in on)
        if step.name == "delay":
            before_end += round(1e12 * _seconds(step.operation))
        elif step.name not in _IDLE:
            gates.append((before_end, (step.name, tuple(map(float, step.params)), on)))
        for qubit in on:
            left[qubit] = before_end
    gates.reverse()
    gates.sort(key=lambda gate: -gate[0])  # stable, so those of one time keep their order
    waits = pairwise([*(before_end for before_end, _ in gates), 0])
    return [(step, (a - b) / 1e12) for (_, step), (a, b) in zip(gates, waits, strict=True)]


def is_clifford(basic: QuantumCircuit) -> bool:
    return {"u", "cp", "damping"}.isdisjoint(basic.count_ops())


def steps_of(basic: QuantumCircuit) -> list[Step]:
    place = {qubit: index for index, qubit in enumerate(basic.qubits)}
    return [
        (step.name, tuple(map(float, step.params)), tuple(place[qubit] for qubit in step.qubits))
        for step in basic.data
    ]


def circuit_of(qubits: int, measured: int, steps: Iterable[Step]) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, measured)
    for name, angles, on in steps:
        if name in CHANNELS:
            circuit.append(Instruction(name, len(on), 0, list(angles)), on)
        else:
            getattr(circuit, name)(*angles, *on)
    return circuit


def gate_pairs(basic: QuantumCircuit) -> set[tuple[int, int]]:
    return {(min(on), max(on)) for _, _, on in steps_of(basic) if len(on) == 2}


def _translated(preparation: QuantumCircuit, without: set[str]) -> QuantumCircuit:
    circuit = preparation.copy_empty_like()
    for step in preparation.data:
        if step.name not in without:
            circuit.append(step)
    try:
        circuit = transpile(circuit, basis_gates=[*sorted(_CLIFFORD), "u"], optimization_level=0)
    except (QiskitError, ArithmeticError, RecursionError, ValueError) as error:
        cause = str(getattr(error, "message", error)).partition(". ")[0][:200]
        raise InputError(f"Aer cannot run a gate of this circuit: {cause}") from None
    if not all(np.isfinite(step.params).all() for step in circuit.data if step.name != "delay"):
        raise InputError("a gate of this circuit has an angle that is no finite number")
    return circuit


def _seconds(delay: Delay) -> float:
    if (power := (SECONDS | {"ps": -12}).get(delay.unit)) is None:
        raise InputError(f"give this circuit's delays in s, ms, us or ns, not in {delay.unit}")
    return float(delay.duration * 10.0**power)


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
