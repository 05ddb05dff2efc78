"""Matched means, and that an estimate without a warning can be believed."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

import escd
from escd import Records
from escd_core.means.means import Means
from escd_core.means.trace_means import TraceMeans
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.observable import build_observables
from escd_shared.records import Shape
from escd_studies.dense_states import WhiteNoise, ghz
from escd_studies.stabilizer_states import FlippedStabilizers
from tests.support import born


def built(observable, qubits):
    return build_observables(MonitorSpec(observables=[observable]).observables, qubits)


def zeros(qubits):
    generators = np.array([[0, 1 << q, 0] for q in range(qubits)], np.uint64)
    return FlippedStabilizers(qubits, generators, 0)


def ghz_terms(qubits):
    labels = ["X" * qubits] + [f"Z{q} Z{q + 1}" for q in range(qubits - 1)]
    terms = built({"stabilizers": labels}, qubits)[0].pauli_sum
    label = lambda term: " ".join(f"{'XYZ'[f % 3]}{f // 3}" for f in term)  # noqa: E731
    return {"terms": [("", terms.constant), *((label(t), c) for t, c in terms.terms.items())]}


def test_a_matrix_that_no_joint_round_revealed_does_not_pass_for_zero():
    rng, matrix = np.random.default_rng(2), SparsePauliOp("Z" * 8).to_matrix()
    results = [escd.estimate(zeros(8).measure(rng, 100), [matrix])[0] for _ in range(6)]
    unseen = [result for result in results if (result.mean, result.stderr) == (0, 0)]
    assert unseen
    assert all("rarely measured" in result.warning for result in unseen)


def test_many_small_rare_terms_are_warned_of_together():
    rng, observable = np.random.default_rng(2), built(ghz_terms(12), 12)
    for _ in range(10):
        means = Means(observable, Shape(12), matched=False)
        means.add(Snapshots(born.product_records(rng, [[0, 0, 1]] * 12, 200)))
        (result,) = means.estimates()
        assert result.stderr > 1 or "rarely measured" in result.warning


CASES = {
    "ghz": (ghz_terms(5), WhiteNoise(ghz(5), 1, 1), 1),
    "pauli": ({"pauli": "ZZI"}, WhiteNoise(ghz(3), 0.97, 1), 0.97),
    "shots": (ghz_terms(3), WhiteNoise(ghz(3), 0.92, 30), 0.93),
    "cat": ({"terms": [[f"Z{q}", 1] for q in range(5)]}, WhiteNoise(ghz(5), 1, 10), 0),
    "joint matrix": ({"matrix": SparsePauliOp("ZZZZ").to_matrix()}, zeros(4), 1),
    "joint fidelity": ({"state": np.eye(64)[0]}, zeros(6), 1),
}


@pytest.mark.parametrize("matched", [False, True])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.release
def test_two_standard_errors_cover_the_truth_unless_there_is_a_warning(case, matched):
    (observable, state, truth), rng = CASES[case], np.random.default_rng(3)
    observables = built(observable, state.shape.qubits)
    for rounds in (8, 40, 130, 400, 2600):
        results = []
        for _ in range(100):
            means = Means(observables, state.shape, matched=matched)
            means.add(Snapshots(state.measure(rng, rounds)))
            results += means.estimates()
        misses = sum(not r.warning and abs(r.mean - truth) > 2 * r.stderr for r in results)
        assert misses <= 12, rounds
    means.add(Snapshots(state.measure(rng, 4000)))
    assert means.estimates()[0].warning is None


@pytest.mark.parametrize("shots", [1, 70])
def test_a_matched_mean_is_each_terms_mean_over_the_shots_that_measured_it(shots):
    rng = np.random.default_rng(4)
    state = born.random_state(rng, 3)
    records = born.measure(rng, state, 900, shots=shots)
    operator = SparsePauliOp(["IYX", "ZII", "XYZ", "III"], [0.7, -0.4, 0.5, 2])
    bases, expected = records.settings.repeat(shots, axis=0), 0
    for label, coefficient in operator.to_list():
        used = [q for q in range(3) if label[2 - q] != "I"]
        rows = (bases[:, used] == ["XYZ".index(label[2 - q]) for q in used]).all(axis=1)
        expected += (
            coefficient.real * ((-1.0) ** records.outcomes[rows][:, used].sum(axis=1)).mean()
        )
    for observable in (operator, operator.to_matrix()):
        (result,) = escd.estimate(records.split(170), [observable], method="matched")
        assert (result.mean, result.method) == (pytest.approx(expected), "matched")
    assert (
        abs(result.mean - Statevector(state).expectation_value(operator).real) < 3 * result.stderr
    )
    assert result.stderr < 1.2 * escd.estimate(records, [operator])[0].stderr


def test_chosen_settings_get_matched_means_and_what_they_never_measured_is_said():
    records = Records.from_shots(["01"] * 900 + ["00"] * 100, "Z")
    z, x = escd.estimate(records, ["Z0", "X1"])
    assert (z.mean, z.warning) == (pytest.approx(-0.8), None)
    assert z.stderr == pytest.approx(0.6 / 1000**0.5, rel=0.02)
    assert (x.stderr, x.warning) == (1, "none of the 1000 rounds measured this observable")
    with pytest.raises(escd.InputError, match=r"`plain` needs settings that were drawn.* chosen"):
        escd.estimate(records, ["Z0"], method="plain")
    with pytest.raises(escd.InputError, match="method: use plain or matched"):
        escd.estimate(records, ["Z0"], method="median")


def test_a_curve_of_a_perfect_state_is_flat_and_starts_once_it_is_measured():
    records = WhiteNoise(ghz(3), 1, 1).measure(np.random.default_rng(5), 2000)
    specs = MonitorSpec(observables=[{"pauli": "XXX"}, {"state": ghz(3)}]).observables
    means, curve = TraceMeans(build_observables(specs, 3), records.shape), []
    for start in range(0, 2000, 5):
        means.add(Snapshots(records), start, start + 5)
        curve.append(means.take())
    known = ~np.isnan(curve)
    assert not known[0].any() and known[40:].all()
    np.testing.assert_allclose(np.array(curve)[known], 1)
