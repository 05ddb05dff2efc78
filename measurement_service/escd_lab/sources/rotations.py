"""The gates that turn a setting into a measurement in the computational basis."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Clifford
from qiskit.synthesis import synth_clifford_greedy

from escd_shared.arrays import Bytes, Floats, Words
from escd_shared.ensembles import joint

# Rz(a) then Rx(b) takes X, Y or Z (the rows) to +Z. Quarter turns keep the circuit Clifford.
_ANGLES = np.array([[1, 1], [0, 1], [0, 0]]) * (np.pi / 2)


def local_template(preparation: QuantumCircuit) -> QuantumCircuit:
    """One circuit for all local settings; bind it to a row of `local_angles`."""
    circuit = _with_bits(preparation)
    angles = ParameterVector("angle", 2 * circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        circuit.rz(angles[2 * qubit], qubit)
        circuit.h(qubit)
        circuit.rz(angles[2 * qubit + 1], qubit)
        circuit.h(qubit)
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit


def local_angles(settings: Bytes) -> Floats:
    """A row for each setting, in the order of the template's `parameters`."""
    angles: Floats = _ANGLES[settings]
    return angles.reshape(len(settings), -1)


def joint_circuits(preparation: QuantumCircuit, settings: Words) -> list[QuantumCircuit]:
    start = _with_bits(preparation)
    ending = start.copy_empty_like()
    ending.measure(ending.qubits, ending.clbits)
    circuits = []
    for tableau in joint.to_tableaux(settings).astype(bool):
        circuit = start.compose(synth_clifford_greedy(Clifford(tableau, validate=False)))
        circuit.compose(ending, inplace=True)
        circuits.append(circuit)
    return circuits


def _with_bits(preparation: QuantumCircuit) -> QuantumCircuit:
    """Qubit q will be measured into bit q of the register `c`."""
    return QuantumCircuit(preparation.num_qubits, preparation.num_qubits).compose(preparation)
