"""Estimates under the joint ensemble against a loop over Stim's tableau simulator."""

import numpy as np
import stim

import escd
from benchmarks import workloads
from benchmarks.timing import Row, best_of, speed_up
from escd_shared.ensembles import joint

QUBITS, RECORDS = 20, 20_000


def _snapshots(tableaux: np.ndarray, bits: np.ndarray) -> list[stim.Tableau]:
    """Each snapshot's inverse tableau, made before the clock starts, which favours Stim."""
    d, found = QUBITS, []
    for table, outcome in zip(tableaux.astype(bool), bits, strict=True):
        x, z = table[:, :d], table[:, d:-1]
        signs = table[:, -1] ^ (z @ outcome % 2).astype(bool)
        found.append(
            stim.Tableau.from_numpy(
                x2x=x[:d], x2z=z[:d], z2x=x[d:], z2z=z[d:], x_signs=signs[:d], z_signs=signs[d:]
            )
        )
    return found


def _stim_paulis(snapshots: list[stim.Tableau], paulis: list[stim.PauliString]) -> np.ndarray:
    simulator, rows = stim.TableauSimulator(), []
    for snapshot in snapshots:
        simulator.set_inverse_tableau(snapshot)
        rows.append(list(map(simulator.peek_observable_expectation, paulis)))
    return (2**QUBITS + 1) * np.mean(rows, axis=0)


def _stim_fidelity(snapshots: list[stim.Tableau], undo: stim.Circuit) -> float:
    simulator, total = stim.TableauSimulator(), 0.0
    for snapshot in snapshots:
        simulator.set_inverse_tableau(snapshot)
        simulator.do_circuit(undo)
        overlap = 1.0
        for qubit in range(QUBITS):
            value = simulator.peek_z(qubit)
            overlap *= (1 + value) / 2
            if value < 0:
                break
            if value == 0:
                simulator.postselect_z(qubit, desired_value=False)
        total += overlap
    return (2**QUBITS + 1) * total / len(snapshots) - 1


def rows() -> list[Row]:
    rng = np.random.default_rng(1)
    tableaux = joint.to_tableaux(joint.draw(rng, RECORDS, QUBITS))
    bits = rng.integers(0, 2, (RECORDS, QUBITS))
    records, snapshots = escd.Records.from_cliffords(bits, tableaux), _snapshots(tableaux, bits)

    words = workloads.two_qubit_paulis(QUBITS, 200)
    labels = [workloads.label(word) for word in words]
    paulis = [stim.PauliString("".join(w.get(q, "_") for q in range(QUBITS))) for w in words]
    means = [each.mean for each in escd.estimate(records, labels, method="plain")]
    assert np.allclose(means, _stim_paulis(snapshots, paulis))

    ghz = {"stabilizers": ["X" * QUBITS] + [f"Z{q} Z{q + 1}" for q in range(QUBITS - 1)]}
    undo = stim.Circuit("CX " + " ".join(f"0 {q}" for q in range(1, QUBITS)) + "\nH 0")
    assert np.isclose(
        escd.estimate(records, ghz, method="plain")[0].mean, _stim_fidelity(snapshots, undo)
    )

    return [
        speed_up(
            f"joint, 20 qubits, 20,000 records: {name}",
            best_of(5, lambda spec=spec: escd.estimate(records, spec, method="plain")),
            best_of(2, theirs),
            "Stim",
        )
        for name, spec, theirs in (
            ("200 Paulis", labels, lambda: _stim_paulis(snapshots, paulis)),
            ("GHZ fidelity", ghz, lambda: _stim_fidelity(snapshots, undo)),
        )
    ]
