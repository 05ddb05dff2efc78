import numpy as np
import pennylane as qml
import pytest
import stim
from qiskit.quantum_info import Clifford, SparsePauliOp, Statevector

import escd
from escd_core.measurement.estimator import Estimator
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.observable import build_observables
from escd_shared.ensembles import joint
from escd_shared.records import Records, Shape
from tests.support import born
from tests.support.enumeration import chances, estimates, everything, random_observable

FORMS = ["pauli", "terms", "matrix", "state", "stabilizers"]


def shadow(ensemble, setting, bits):
    """The paper's classical shadow as a dense matrix: the plain twin of every estimator kernel."""
    if ensemble == "joint":
        snapshot = born.joint_unitary(setting)[bits @ (1 << np.arange(len(bits)))].conj()
        return (len(snapshot) + 1) * born.density(snapshot) - np.eye(len(snapshot))
    matrix = np.eye(1)
    for basis, bit in zip(setting, bits, strict=True):
        matrix = np.kron(3 * born.density(born.ROTATIONS[basis][bit].conj()) - np.eye(2), matrix)
    return matrix


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("ensemble", "qubits"), [("local", 1), ("local", 4), ("joint", 2)])
def test_the_mean_over_all_settings_and_outcomes_is_the_true_value(form, ensemble, qubits):
    rng = np.random.default_rng(1)
    records, snapshots = everything(ensemble, qubits)
    for _ in range(4):
        spec, matrix = random_observable(rng, form, qubits)
        state = born.random_state(rng, qubits)
        mean = estimates(records, [spec])[0] @ chances(snapshots, state)
        assert mean == pytest.approx((state.conj() @ matrix @ state).real, abs=1e-10)


@pytest.mark.parametrize("shots", [1, 3])
@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_each_round_is_the_mean_trace_with_its_dense_shadows(ensemble, shots):
    rng = np.random.default_rng(2)
    records = born.measure(rng, born.random_state(rng, 4), 70, ensemble, shots)
    specs, matrices = zip(*(random_observable(rng, form, 4) for form in FORMS * 4), strict=True)
    settings = np.repeat(records.settings, shots, axis=0)
    shadows = [shadow(ensemble, *pair) for pair in zip(settings, records.outcomes, strict=True)]
    expected = np.einsum("oij,rji->or", matrices, shadows).real.reshape(20, -1, shots).mean(axis=2)
    np.testing.assert_allclose(estimates(records, list(specs)), expected, atol=1e-9)


@pytest.mark.parametrize(("start", "stop"), [(0, 300), (64, 192), (5, 299), (63, 129), (70, 90)])
def test_any_range_of_rounds_is_estimated_alike(start, stop):
    rng = np.random.default_rng(2)
    records = born.measure(rng, born.random_state(rng, 3), 300)
    sums = [[("III", 2)], [("IYX", -0.3), ("ZII", 1.1), ("XYZ", 0.7)], [("III", 1)], [("YIZ", 1)]]
    sums.append([("III", -1)])
    specs = MonitorSpec(observables=[{"terms": terms} for terms in sums]).observables
    estimator = Estimator(build_observables(specs, 3), records.shape)
    ours = estimator.traceless(Snapshots(records), start, stop) + [
        [each.constant] for each in estimator.operators
    ]
    matrices = [SparsePauliOp.from_list(terms).to_matrix() for terms in sums]
    pairs = zip(records.settings[start:stop], records.outcomes[start:stop], strict=True)
    expected = np.einsum("oij,rji->or", matrices, [shadow("local", *pair) for pair in pairs])
    np.testing.assert_allclose(ours, expected.real, atol=1e-12)


def test_means_agree_with_pennylane_on_the_same_records():
    rng = np.random.default_rng(3)
    records = born.measure(rng, born.random_state(rng, 4), 3000)
    theirs = qml.ClassicalShadow(records.outcomes.astype(int), records.settings.astype(int))
    energy = 0.5 * qml.X(0) @ qml.Y(2) - 1.5 * qml.Z(3) + 2 * qml.Y(0) @ qml.Z(1) @ qml.X(3)
    ours = escd.estimate(
        escd.Records.from_pennylane(theirs.bits, theirs.recipes),
        [
            {"pauli": "Y1"},
            {"terms": [["X0 Y2", 0.5], ["ZIII", -1.5], ["XIZY", 2]]},
            {"matrix": qml.matrix(energy, wire_order=range(4)), "qubit_order": "big"},
        ],
        method="plain",
    )
    expected = [theirs.expval(each, k=1) for each in (qml.Y(1), energy, energy)]
    np.testing.assert_allclose([each.mean for each in ours], expected, atol=1e-12)


def stim_tableau(setting):
    table, d = joint.to_tableaux(setting[None])[0].astype(bool), len(setting) // 2
    x, z, signs = table[:, :d], table[:, d:-1], table[:, -1]
    return stim.Tableau.from_numpy(
        x2x=x[:d], x2z=z[:d], z2x=x[d:], z2z=z[d:], x_signs=signs[:d], z_signs=signs[d:]
    )


@pytest.mark.parametrize("qubits", [5, 20, 64])
def test_joint_estimates_agree_with_stim(qubits):
    rng = np.random.default_rng(4)
    target = stim_tableau(joint.draw(rng, 1, qubits)[0])
    settings = joint.draw(rng, 24, qubits)
    bits = rng.integers(0, 2, (24, qubits))
    # Random Paulis are never revealed at this size, so take some that the first rounds reveal.
    inverses = [stim_tableau(setting).inverse() for setting in settings]
    paulis = [inverse.z_output(0) * inverse.z_output(qubits - 1) for inverse in inverses[:6]]
    specs = [{"pauli": str(pauli), "qubit_order": "big"} for pauli in paulis]
    specs.append({"stabilizers": list(map(str, target.to_stabilizers())), "qubit_order": "big"})
    expected = []
    for inverse, outcome in zip(inverses, bits, strict=True):
        simulator = stim.TableauSimulator()
        simulator.x(*np.flatnonzero(outcome))
        simulator.do_tableau(inverse, range(qubits))
        row = [(2.0**qubits + 1) * simulator.peek_observable_expectation(p) for p in paulis]
        simulator.do_tableau(target.inverse(), range(qubits))
        overlap = 1.0
        for qubit in range(qubits):
            overlap *= (1 + simulator.peek_z(qubit)) / 2
            if overlap:
                simulator.postselect_z(qubit, desired_value=False)
        expected.append([*row, (2.0**qubits + 1) * overlap - 1])
    ours = estimates(Records(Shape(qubits, "joint"), settings, bits), specs)
    np.testing.assert_allclose(ours, np.transpose(expected), rtol=1e-12, atol=1e-12)
    assert len(set(ours[-1])) > 2


def test_a_twelve_qubit_state_equals_its_stabilizers_under_the_joint_ensemble():
    rng = np.random.default_rng(5)
    clifford = Clifford(joint.to_tableaux(joint.draw(rng, 1, 12))[0].astype(bool))
    records = Records(Shape(12, "joint"), joint.draw(rng, 60, 12), rng.integers(0, 2, (60, 12)))
    specs = [
        {"state": Statevector(clifford.to_circuit()).data},
        {"stabilizers": clifford.to_labels(mode="S")},
    ]
    dense, algebraic = estimates(records, specs)
    np.testing.assert_allclose(dense, algebraic, atol=1e-8)
    assert dense.std() > 0.5


def test_a_pauli_sum_spans_a_thousand_qubits():
    rng = np.random.default_rng(6)
    bloch = np.tile([0.0, 0, 1], (1024, 1))
    bloch[1023], bloch[64] = [0, -1, 0], [0.6, 0, 0.8]
    records = born.product_records(rng, bloch, 4000)
    (result,) = escd.estimate(records, [{"terms": [["Y1023 Z63", 1], ["X64", 2], ["", 5]]}])
    assert abs(result.mean - 5.2) < 4 * result.stderr < 0.4


def test_the_standard_error_counts_rounds_and_not_shots():
    rng = np.random.default_rng(7)
    records = born.product_records(rng, [[0.6, 0, 0.8]], 20_000, shots=10)
    (result,) = escd.estimate(records.split(777), [{"pauli": "Z0"}], method="plain")
    by_round = (
        3 * (records.settings[:, 0] == 2) * (1 - 2.0 * records.outcomes.reshape(-1, 10).mean(1))
    )
    assert result.rounds == 20_000
    assert result.mean == pytest.approx(by_round.mean())
    assert result.stderr == pytest.approx(by_round.std(ddof=1) / np.sqrt(20_000))
    assert result.warning is None


def test_an_observable_that_was_never_measured_does_not_pass_for_zero():
    records = born.product_records(np.random.default_rng(8), [[0, 0, 1]] * 20, 1000)
    (result,) = escd.estimate(records, ["Z" * 20], method="plain")
    assert (result.mean, result.stderr) == (0, 0)
    assert "rarely measured" in result.warning


def test_records_made_from_qiskits_cliffords_estimate_the_state():
    rng = np.random.default_rng(9)
    state = Statevector(born.random_state(rng, 2))
    tableaux = joint.to_tableaux(joint.draw(rng, 1500, 2)).astype(bool)
    rotated = (state.evolve(Clifford(tableau).to_circuit()) for tableau in tableaux)
    outcomes = [rng.choice(4, p=each.probabilities()) for each in rotated]
    records = escd.Records.from_cliffords(born.bits_of(outcomes, 2), tableaux)
    (fidelity,) = escd.estimate(records, state)
    assert abs(fidelity.mean - 1) < 4 * fidelity.stderr < 0.12
    with pytest.raises(escd.InputError, match="expected bits with shape"):
        escd.Records.from_cliffords(born.bits_of(outcomes, 2), tableaux[:, :, :4])
