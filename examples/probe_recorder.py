"""Probe a chip from your own control stack, into the stream `fridge`. It needs no Qiskit.

`run` stands in for the hardware: a ring of four qubits, of which one misreads in the second half.
"""

import re

import numpy as np

import escd

RNG = np.random.default_rng(0)
H, SX = np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, -1j], [-1j, 1]]) / 2**0.5
GATES = {"h": H, "sx": SX, "x": np.array([[0, 1], [1, 0]])}


def run(program, shots, readout_error):
    """The bits of each shot. The program ends with its own rotations, and measures every qubit."""
    state = np.eye(16, dtype=complex)[0].reshape(2, 2, 2, 2)
    for gate, *operands in re.findall(r"^(h|sx|x|cz) q\[(\d)\](?:, q\[(\d)\])?", program, re.M):
        on = [int(qubit) for qubit in operands if qubit]
        if gate == "cz":
            np.moveaxis(state, on, [0, 1])[1, 1] *= -1
        else:
            state = np.moveaxis(np.tensordot(GATES[gate], state, (1, on[0])), 0, on[0])
    outcomes = RNG.choice(16, shots, p=np.abs(state.ravel()) ** 2)
    bits = outcomes[:, None] >> np.arange(4)[::-1] & 1
    return bits ^ (RNG.random(bits.shape) < readout_error)


probes = escd.Probes(4, couplings=[(0, 1), (1, 2), (2, 3), (3, 0)])
with escd.Recorder("fridge", probes=probes) as recorder:
    for job in range(10):
        errors = [0.01, 0.01, 0.01 if job < 5 else 0.1, 0.01]
        bits = [run(circuit.program, 1000, errors) for circuit in probes.circuits]
        recorder.append(recorder.draw(1000), np.stack(bits, axis=1))  # (shots, circuits, qubits)
print(f"recorded 10,000 shots of {probes}")
