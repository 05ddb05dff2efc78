"""Purity: against dense matrices, PennyLane and the literal sums; and its monitor's guarantee."""

from itertools import permutations, product

import numpy as np
import pennylane as qml
import pytest
from qiskit.quantum_info import DensityMatrix, partial_trace

import escd
from escd import Records
from escd_core.means.purity_means import PurityMean
from escd_core.measurement import purity
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.operators import Purity
from escd_shared.records import Shape
from escd_studies.dense_states import WhiteNoise, ghz
from tests.support import born
from tests.support.api import findings
from tests.support.engine import restored_at
from tests.support.enumeration import chances, everything

STATE = born.random_state(np.random.default_rng(1), 4)


def exact(state, qubits):
    rho = DensityMatrix(born.density(state))
    return partial_trace(rho, [q for q in range(rho.num_qubits) if q not in qubits]).purity().real


def of(*qubits):
    return Purity(qubits, (1.0,) * len(qubits))


def every_round(shots, state):
    """All rounds on three qubits (with one shot, all pairs of rounds), and their chances."""
    records, snapshots = everything("local", 3)
    single = chances(snapshots, state)
    if shots == 1:
        rows = np.array(list(product(range(216), repeat=2)))
        settings, weights = records.settings[rows.reshape(-1)], single[rows].prod(axis=1)
    else:
        rows = np.array(
            [8 * s + np.array(o) for s in range(27) for o in product(range(8), repeat=shots)]
        )
        settings, weights = records.settings[rows[:, 0]], (27 * single[rows]).prod(axis=1) / 27
    return Records(Shape(3, "local", shots), settings, records.outcomes[rows.reshape(-1)]), weights


@pytest.mark.parametrize("shots", [1, 2, 3])
@pytest.mark.parametrize("qubits", [(1,), (0, 2), (0, 1, 2)])
def test_an_estimate_is_unbiased_and_within_its_bounds_so_no_rung_gains(qubits, shots):
    rng = np.random.default_rng(2)
    state = 0.7 * born.density(born.random_state(rng, 3)) + 0.3 * born.density(
        born.random_state(rng, 3)
    )
    (records, weights), truth = every_round(shots, state), exact(state, qubits)
    spec = MonitorSpec(observables=[{"purity": list(qubits), "min": truth, "max": truth}])
    (rule,) = Monitor(spec, records.shape).rules
    values = rule.observe(Snapshots(records), 0, records.rounds).values
    assert weights @ values + of(*qubits).constant == pytest.approx(truth)
    assert weights @ (values - weights @ values) ** 2 <= rule.constraints.variance[0]
    c = rule.constraints
    for index in range(2):
        x = c.sign[index] * (values - c.limit[index])
        assert c.lower_bound[index] <= x.min()
        increments = 1 + np.outer(x, rule.ladder.bet[index])
        assert increments.min() > 0
        np.testing.assert_allclose(weights @ increments, 1)


@pytest.mark.parametrize("shots", [2, 7, 60])
def test_a_round_is_the_literal_sum_over_pairs_of_shots(shots):
    records = born.measure(np.random.default_rng(3), STATE, 5, shots=shots)
    expected = [
        8 * np.mean([(-2.0) ** -int((a != b).sum()) for a, b in permutations(bits, 2)])
        for bits in records.outcomes[:, [0, 1, 3]].reshape(5, shots, 3)
    ]
    np.testing.assert_allclose(purity.within_rounds(of(0, 1, 3), records), expected, atol=1e-12)


def test_with_one_shot_it_is_the_mean_over_all_pairs_of_dense_shadows():
    records = born.measure(np.random.default_rng(4), STATE, 60)
    shadow = qml.ClassicalShadow(records.outcomes.astype(int), records.settings.astype(int))
    dense = shadow.global_snapshots(wires=[0, 2, 3])
    expected = np.mean([np.trace(a @ b).real for a, b in permutations(dense, 2)])
    (result,) = escd.estimate(records.split(7), [{"purity": [3, 0, 2]}])
    assert result.mean == pytest.approx(expected)


@pytest.mark.parametrize("shots", [1, 30])
def test_it_agrees_with_the_exact_entropy_and_with_pennylanes(shots):
    records = born.measure(
        np.random.default_rng(5), STATE, 30_000 if shots == 1 else 3000, shots=shots
    )
    (result,) = escd.estimate(records, [{"purity": [1, 3]}])
    assert (result.mean, result.warning) == (
        pytest.approx(exact(STATE, [1, 3]), abs=3 * result.stderr),
        None,
    )
    recipes = records.settings.repeat(shots, axis=0).astype(int)
    theirs = qml.ClassicalShadow(records.outcomes.astype(int), recipes).entropy(
        [1, 3], alpha=2, base=2
    )
    assert result.renyi2 == pytest.approx(float(theirs), abs=3 * result.renyi2_stderr)


@pytest.mark.parametrize("shots", [1, 2, 50])
@pytest.mark.parametrize(("state", "share"), [(np.eye(8)[0], 1), (ghz(3), 0.9), (ghz(3), 0)])
def test_the_standard_error_is_honest(state, share, shots):
    source, rng = WhiteNoise(state, share, shots), np.random.default_rng(6)
    truth = share**2 + (1 - share**2) / 8
    for rounds in (200, 1500):
        results = []
        for _ in range(120):
            mean = PurityMean(of(0, 1, 2), shots)
            mean.add(source.measure(rng, rounds))
            results.append(mean.estimate("p"))
        means, errors = np.array([(each.mean, each.stderr) for each in results]).T
        assert not any(each.warning for each in results)
        assert np.mean(np.abs(means - truth) <= 2 * errors) >= 0.88
        assert 0.75 < errors.mean() / means.std() < 1.35


def test_twelve_qubits_and_20_000_shots():
    records = born.product_records(np.random.default_rng(7), [[0, 0, 0]] * 12, 20, 20_000)
    (result,) = escd.estimate(records, [{"purity": list(range(12))}])
    assert result.mean == pytest.approx(0.5**12, abs=4 * result.stderr)
    assert result.stderr < 0.02 and "rare in fewer than" in result.warning


def turning(shots, *phases):
    rng = np.random.default_rng(8)
    return Records.concatenate(
        [born.product_records(rng, [b, [0, 0.6, 0.8]], n, shots) for b, n in phases]
    )


@pytest.mark.parametrize("shots", [1, 20])
def test_a_coherent_turn_keeps_the_purity_and_decoherence_loses_it(shots):
    records = turning(shots, ([1, 0, 0], 4001), ([0, 0.6, -0.8], 4000), ([0.3, 0, 0], 9000))
    monitor = {"observables": [{"purity": [0], "min": 0.85}], "alpha": 1e-6}
    (alarm,) = escd.detect(records, monitor).alarms
    planned = escd.plan(
        monitor["observables"], violation=0.305, alpha=1e-6, shots_per_setting=shots
    )
    assert 0.5 < (alarm.record / shots - 8001) / planned.delay_rounds < 2
    assert alarm.suspects[0].estimate == pytest.approx(0.545, abs=0.2)
    assert planned.ensembles[1].refused and planned.worst_delay_rounds > planned.delay_rounds


@pytest.mark.parametrize("shots", [1, 2, 20])
def test_the_run_length_on_the_bound(shots):
    records = turning(shots, ([0.6, 0, 0], 40_000))
    observables = [{"purity": [0, 1], "min": 0.68}, {"pauli": "X0", "max": 0.6}]
    alarms = escd.detect(
        records, {"observables": observables, "alpha": 0.01, "on_alarm": "restart"}
    ).alarms
    assert 100 < len(alarms) <= 400
    assert shots > 1 or all(alarm.record % 2 for alarm in alarms)


@pytest.mark.parametrize("options", [{"on_alarm": "restart", "holdoff": 3}, {"on_alarm": "track"}])
def test_pairs_of_rounds_survive_any_batching_and_restarts(options):
    records = turning(1, ([1, 0, 0], 12_000), ([0, 0, 0], 3000), ([0, 1, 0], 6000))
    observables = [{"purity": [0], "tolerance": 0.05}, {"pauli": "X0", "min": 0.5}]
    monitor = {"observables": observables, "alpha": 1e-3, "baseline": {"records": 10_003}} | options
    whole = escd.detect(records, monitor)
    assert whole.ranges["observables[0]"][0] == pytest.approx(0.8, abs=0.1)
    assert any(alarm.suspects[0].observable == "observables[0]" for alarm in whole.alarms)
    assert findings(escd.detect(records.split(333), monitor, trace=True).alarms) == findings(
        whole.alarms
    )
    stops = [*range(1001, len(records), 1001), len(records)]
    resumed, unbroken = (restored_at(each, records, monitor)[1] for each in (stops, stops[-1:]))
    assert resumed.save() == unbroken.save()


def test_what_cannot_work_is_refused_with_the_reason():
    rng = np.random.default_rng(9)
    local = born.product_records(rng, [[0, 0, 1]] * 13, 50, 100)
    undeclared = Records.from_pennylane(local.outcomes, local.settings.repeat(100, axis=0))
    for records, qubits, words in (
        (born.measure(rng, STATE, 3, "joint"), [0], "needs the local ensemble"),
        (Records.from_shots(["00"] * 9), [0], "drawn at random"),
        (undeclared, [0], "shots_per_setting=100"),
        (local, list(range(13)), "at most 12 qubits"),
        (local, [0, 0], "each once"),
        (local, [13], "out of range"),
    ):
        observables = [{"purity": qubits, "min": 0.9}]
        for run, what in (
            (escd.estimate, observables),
            (escd.detect, {"observables": observables}),
        ):
            with pytest.raises(escd.InputError, match=rf"observables\[0\].purity: .*{words}"):
                run(records, what)
    with pytest.raises(escd.InputError, match=r"no state can leave .* between 0\.25 and 1"):
        escd.detect(local, {"observables": [{"purity": [0, 1], "min": 0.25}]})
