"""Probe a chip from your own control stack, into the stream `fridge`. It needs no Qiskit.

`run` stands in for the hardware: a ring of four qubits, of which one misreads in the second half.
"""

import re

import numpy as np

import escd

RNG = np.random.default_rng(0)
H, SX = np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, -1j], [-1j, 1]]) / 2**0.5
GATES = {"h": H, "sx": SX, "x": np.array([[0, 1], [1, 0]])}
TO_Z = np.array([H, SX, np.eye(2)])  # what takes X, Y and Z to Z


def run(qasm, settings, readout_error):
    """A shot for each row of settings: prepare, rotate each qubit's basis to Z, and measure."""
    state = np.eye(16, dtype=complex)[0].reshape(2, 2, 2, 2)
    for gate, *operands in re.findall(r"^(h|sx|x|cz) q\[(\d)\](?:, q\[(\d)\])?", qasm, re.M):
        on = [int(qubit) for qubit in operands if qubit]
        if gate == "cz":
            np.moveaxis(state, on, [0, 1])[1, 1] *= -1
        else:
            state = np.moveaxis(np.tensordot(GATES[gate], state, (1, on[0])), 0, on[0])
    rotated = np.einsum("abcd,ria,rjb,rkc,rld->rijkl", state, *TO_Z[settings.T], optimize=True)
    outcomes = RNG.multinomial(1, np.abs(rotated.reshape(-1, 16)) ** 2 * (1 - 1e-9)).argmax(axis=1)
    bits = outcomes[:, None] >> np.arange(4)[::-1] & 1
    return bits ^ (RNG.random(bits.shape) < readout_error)


probes = escd.Probes(4, couplings=[(0, 1), (1, 2), (2, 3), (3, 0)])
with escd.Recorder("fridge", probes=probes) as recorder:
    for job in range(10):
        draw = recorder.draw(rounds=4000)  # settings: (rounds, circuits, qubits), 0 1 2 for X Y Z
        errors = [0.01, 0.01, 0.01 if job < 5 else 0.1, 0.01]
        bits = [run(c.qasm, draw.settings[:, i], errors) for i, c in enumerate(probes.circuits)]
        recorder.append(draw, np.stack(bits, axis=1))
print(f"recorded 40,000 rounds of {probes}")
