"""The circuit that prepares a stream's state, and which of its qubits are the stream's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Operation
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from escd_lab.sources.circuits.qasm import WRITE_OUT, parsed_qasm
from escd_lab.sources.circuits.qpy import is_qpy, read_qpy
from escd_lab.sources.config import CircuitConfig
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.text import listed, read_text

_Step = tuple[Operation, list[int], list[int]]
"""An operation, its qubits and its classical bits."""

_STANDARD = get_standard_gate_name_mapping()
_WAITS = ("barrier", "delay")


@dataclass(frozen=True)
class Preparation:
    circuit: QuantumCircuit
    """It has no measurements, but a classical bit for each of the stream's qubits. Those come
    first; any others are ancillas, which take part and are never measured."""
    physical_qubits: list[int] | None
    """The device's number of each qubit of `circuit`, if it was written for a device."""
    note: str
    """How its measurements were read, where that makes a difference."""


def preparation(config: CircuitConfig, folder: Path, follow: bool | None = None) -> Preparation:
    """`follow` is the key `follow_measurements`."""
    if (config.circuit is None) == (config.qasm is None):
        raise InputError("give either circuit (an OpenQASM or QPY file) or qasm (text)", "circuit")
    key = "circuit" if config.qasm is None else "qasm"
    try:
        if config.qasm is not None:
            return _prepared(parsed_qasm(config.qasm, folder), follow)
        if "\0" in str(config.circuit) or "\n" in str(config.circuit):
            raise InputError("this is no file name; the text of a circuit goes under qasm")
        path = folder / str(config.circuit)
        circuit = read_qpy(path) if is_qpy(path) else parsed_qasm(read_text(path), path.parent)
        return _prepared(circuit, follow)
    except RecursionError:
        raise InputError("its gate definitions are nested too deeply", key) from None
    except InputError as error:
        raise error.within(key) from None


def _prepared(circuit: QuantumCircuit, follow: bool | None) -> Preparation:
    gates, measured = _gates_and_measured(circuit)
    # Only now, since older Qiskits count a loop's variable among the parameters.
    if circuit.parameters:
        raise InputError(f"give the circuit's input {circuit.parameters[0].name} a value")
    declared = list(range(circuit.num_qubits))
    used = {q for gate, qubits, _ in gates if gate.name not in _WAITS for q in qubits}
    for_a_device = circuit.layout is not None or len(used.union(measured)) < len(declared)
    if follow and not measured:
        raise InputError(
            "there are no measurements to follow; add some, or drop follow_measurements"
        )
    if follow is None:
        follow = bool(measured) and (for_a_device or measured != sorted(measured))
    own = measured if follow else declared
    order = own + sorted(used.difference(own))
    if not 1 <= len(order) <= local.MAX_QUBITS:
        raise InputError(
            f"the circuit has {len(order)} qubits; a stream has 1 to {local.MAX_QUBITS}"
        )
    place = {qubit: index for index, qubit in enumerate(order)}
    plain = QuantumCircuit(len(order), len(own))
    for gate, qubits, _ in gates:
        kept = [place[qubit] for qubit in qubits if qubit in place]
        if kept and gate.name == "barrier":
            plain.barrier(kept)
        elif kept:
            plain.append(gate, kept)
    note = "" if measured in ([], declared) else _note(measured, len(declared), follow)
    return Preparation(plain, order if follow and for_a_device else None, note)


def _note(measured: list[int], declared: int, followed: bool) -> str:
    shown = listed(measured, 20)
    if followed:
        return (
            f"following the final measurements, the stream's qubits are the circuit's {shown}; "
            f"follow_measurements = false takes all {declared} in the order declared"
        )
    return (
        f"the stream has all {declared} qubits in the order declared, though the circuit measures "
        f"{shown}; follow_measurements = true takes those"
    )


def _gates_and_measured(circuit: QuantumCircuit) -> tuple[list[_Step], list[int]]:
    """The measured qubits are in the order of the classical bits that they end in."""
    gates: list[_Step] = []
    qubit_of_bit: dict[int, int] = {}
    measured: set[int] = set()
    for step in _steps(circuit, range(circuit.num_qubits), range(circuit.num_clbits)):
        operation, qubits, bits = step
        if operation.name == "measure":
            measured.update(qubits)
            qubit_of_bit[bits[0]] = qubits[0]
        elif bits or hasattr(operation, "blocks"):
            raise InputError(f"classical control ({operation.name}) is not supported; {WRITE_OUT}")
        elif measured.isdisjoint(qubits):
            gates.append(step)
        elif operation.name not in _WAITS:
            raise InputError(
                f"{operation.name} follows a measurement of its qubit; the lab does the measuring, "
                "so remove measurements from the middle of the circuit"
            )
    return gates, list(dict.fromkeys(qubit_of_bit[bit] for bit in sorted(qubit_of_bit)))


def _steps(circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int]) -> Iterator[_Step]:
    for step in circuit.data:
        on = [qubits[circuit.find_bit(qubit).index] for qubit in step.qubits]
        into = [bits[circuit.find_bit(bit).index] for bit in step.clbits]
        if step.name == "box":
            yield from _steps(step.operation.body, on, into)
        elif _is_misnamed(step.operation):
            yield from _steps(step.operation.definition, on, into)
        else:
            yield step.operation, on, into


def _is_misnamed(gate: Operation) -> bool:
    """Whether it, or a gate within it, has the name of one of Qiskit's and another meaning.

    Aer and the transpiler would go by the name. pytket's `iswap` is such a gate.
    """
    standard = _STANDARD.get(gate.name)
    if not isinstance(gate, Gate) or gate.base_class is getattr(standard, "base_class", None):
        return False
    if gate.definition is None:
        return False
    if standard is None:
        return any(_is_misnamed(step.operation) for step in gate.definition.data)
    alike = (gate.num_qubits, len(gate.params)) == (standard.num_qubits, len(standard.params))
    return not (alike and Operator(gate).equiv(standard.base_class(*gate.params)))
