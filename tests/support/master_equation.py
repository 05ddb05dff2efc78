"""Three qubits under noise in physical units, with Qiskit's gates and a master equation."""

import itertools
from functools import reduce

import numpy as np
from qiskit.circuit.library import RXGate, RYGate, UGate
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli
from scipy.linalg import expm

ONE, LOWER, Z = np.diag([0, 1]), np.array([[0, 1], [0, 0]]), np.diag([1, -1])


def on(qubit, matrix):
    return reduce(np.kron, [matrix if q == qubit else np.eye(2) for q in (2, 1, 0)])


def waited(state, seconds, noise):
    energy = sum(f * on(q, ONE) for q, f in noise["detuning"].items())
    energy = energy + sum(f * on(a, ONE) @ on(b, ONE) for (a, b), f in noise["zz"].items())
    jumps = [on(q, LOWER) / t**0.5 for q, t in noise["t1"].items()]
    jumps += [on(q, Z) / (2 * t) ** 0.5 for q, t in noise["t_phi"].items()]
    drift = -2j * np.pi * energy - sum(jump.T @ jump for jump in jumps) / 2
    rate = np.kron(drift, np.eye(8)) + np.kron(np.eye(8), drift.conj())
    rate += sum(np.kron(jump, jump) for jump in jumps)
    return DensityMatrix((expm(rate * seconds) @ state.data.ravel()).reshape(8, 8))


def depolarized(state, chance, qubits):
    paulis = [Pauli("".join(p)) for p in itertools.product("IXYZ", repeat=len(qubits))]
    mixed = sum(state.evolve(Operator(pauli), qubits).data for pauli in paulis) / len(paulis)
    return DensityMatrix((1 - chance) * state.data + chance * mixed)


def final_state(circuit, noise):
    """Each delay of these circuits is on all the qubits."""
    state = DensityMatrix.from_label("000")
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        turn = np.pi * (1 + noise["over_rotation"][qubits[0]])
        if step.name == "delay" and qubits == [0]:
            unit = {"us": 1e-6, "ns": 1e-9}[step.operation.unit]
            state = waited(state, step.operation.duration * unit, noise)
        elif step.name not in ("delay", "barrier"):
            pulses = {"x": RXGate(turn), "sx": RXGate(turn / 2), "y": RYGate(turn)}
            pulses["h"] = UGate(turn / 2, 0, np.pi)
            if step.name == "ry":
                pulses["ry"] = RYGate(step.params[0] * turn / np.pi)
            state = state.evolve(Operator(pulses.get(step.name, step.operation)), qubits)
        if len(qubits) == 2 and step.name not in ("barrier", "cp"):
            (error,) = (e for pair, e in noise["cz_error"].items() if {*pair} == {*qubits})
            state = depolarized(state, 4 * error / 3, qubits)
    for q in range(3):
        lost, p = noise["amplitude_damping"][q], noise["dephasing"][q]
        state = state.evolve(Kraus([np.diag([1, (1 - lost) ** 0.5]), lost**0.5 * LOWER]), [q])
        state = state.evolve(Kraus([(1 - p / 2) ** 0.5 * np.eye(2), (p / 2) ** 0.5 * Z]), [q])
        state = depolarized(state, noise["depolarizing"][q], [q])
    return state
