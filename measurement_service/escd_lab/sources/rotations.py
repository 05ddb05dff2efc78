"""The gates that turn a setting into a measurement in the computational basis.

The qubits of a preparation that have a classical bit are measured: qubit q into bit q.
"""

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
    circuit, qubits = preparation.copy(), range(preparation.num_clbits)
    angles = ParameterVector("angle", 2 * len(qubits))
    for qubit in qubits:
        circuit.rz(angles[2 * qubit], qubit)
        circuit.h(qubit)
        circuit.rz(angles[2 * qubit + 1], qubit)
        circuit.h(qubit)
    circuit.measure(qubits, qubits)
    return circuit


def local_angles(settings: Bytes) -> Floats:
    """A row for each setting, in the order of the template's `parameters`."""
    angles: Floats = _ANGLES[settings]
    return angles.reshape(len(settings), -1)


def flipped_angles(settings: Bytes, flips: Bytes) -> Floats:
    """A row for each shot, as `flips` has. Half a turn more of Rx is the X of a flip."""
    angles = local_angles(settings).repeat(len(flips) // len(settings), axis=0)
    angles[:, 1::2] += np.pi * flips
    return angles


def angles_of(settings: Bytes, flips: bytes | None) -> Floats:
    """Either of the above, for flips as they are stored."""
    if flips is None:
        return local_angles(settings)
    return flipped_angles(settings, np.frombuffer(flips, np.uint8).reshape(-1, settings.shape[1]))


def joint_circuits(preparation: QuantumCircuit, settings: Words) -> list[QuantumCircuit]:
    qubits = range(preparation.num_clbits)
    ending = preparation.copy_empty_like()
    ending.measure(qubits, qubits)
    circuits = []
    for tableau in joint.to_tableaux(settings).astype(bool):
        clifford = synth_clifford_greedy(Clifford(tableau, validate=False))
        circuit = preparation.compose(clifford, qubits)
        circuit.compose(ending, inplace=True)
        circuits.append(circuit)
    return circuits
