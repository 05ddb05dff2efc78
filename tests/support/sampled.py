"""A result of Qiskit's own Sampler."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import StatevectorSampler

ONES = [0, 4, 11]


def two_registers(shots):
    """13 bits, in registers that are not in alphabetical order. Bit 7 is random."""
    registers = ClassicalRegister(3, "zeta"), ClassicalRegister(10, "alpha")
    circuit = QuantumCircuit(QuantumRegister(13), *registers)
    circuit.x(ONES)
    circuit.h(7)
    circuit.measure(range(13), range(13))
    return StatevectorSampler(seed=1).run([circuit], shots=shots).result()
