"""Qiskit's operators and states."""

from typing import Any

from escd._adapters import class_names
from escd_core import limits
from escd_shared.errors import InputError


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if "SparsePauliOp" in kinds:
        return {"terms": value.to_list()}
    if "Pauli" in kinds:
        return {"terms": [(value.to_label().lstrip("-i"), (-1j) ** int(value.phase))]}
    if "SparseObservable" in kinds:
        return {"terms": _sparse_terms(value)}
    if "QuantumCircuit" in kinds:
        return observable(_prepared_state(value))
    if kinds & {"StabilizerState", "Clifford"}:
        clifford = value if "Clifford" in kinds else value.clifford
        return {"stabilizers": clifford.to_labels(mode="S")}
    if "Statevector" in kinds:
        return {"state": value.data}
    if kinds & {"Operator", "DensityMatrix"}:
        return {"matrix": value.data}
    return None


def _sparse_terms(value: Any) -> list[tuple[str, complex]]:
    # Each projector, such as 0 or +, doubles a term.
    sizes = (2 ** sum(c not in "XYZ" for c in letters) for letters, _, _ in value.to_sparse_list())
    if sum(sizes) > limits.TERMS:
        raise InputError("its projectors make too many Pauli terms; give the state as stabilizers")
    terms = []
    for letters, qubits, coefficient in value.as_paulis().to_sparse_list():
        label = ["I"] * value.num_qubits
        for letter, qubit in zip(letters, qubits, strict=True):
            label[-1 - qubit] = letter
        terms.append(("".join(label), coefficient))
    return terms


def _prepared_state(circuit: Any) -> Any:
    """The state that the circuit makes from |0...0>, before its final measurements."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Clifford, Statevector

    if circuit.layout is not None:
        raise InputError("transpiling may have moved its qubits; give the circuit from before")
    if circuit.parameters:
        raise InputError("the circuit has free parameters; give them values with assign_parameters")
    gates, used, measured = circuit.copy_empty_like(), set[int](), set[int]()
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            if qubits != [circuit.find_bit(step.clbits[0]).index]:
                raise InputError(
                    "the circuit measures a qubit into a bit of another number; remove its "
                    "measurements, and say with `qubits` where its qubits lie in the records"
                )
            measured.update(qubits)
        elif step.name not in ("barrier", "delay"):
            resets = step.name in ("reset", "initialize") and used.intersection(qubits)
            if resets or step.clbits or measured.intersection(qubits):
                raise InputError("the circuit measures or resets midway, so makes no one state")
            used.update(qubits)
            gates.append(step)
    try:
        return Clifford(gates)
    except QiskitError:
        if circuit.num_qubits > limits.DENSE_QUBITS:
            raise InputError(
                f"the circuit is not Clifford, and has over {limits.DENSE_QUBITS} qubits"
            ) from None
    try:
        return Statevector(gates)
    except QiskitError as error:
        raise InputError(f"its state cannot be worked out: {error.message}") from None
