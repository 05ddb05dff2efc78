"""Evidence in capped blocks: its kernels against their twins, and noise that is not independent."""

import numpy as np
import pytest

import escd
from escd import Records
from escd_core.measurement.matches import find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.monitor.status import healthy_range
from escd_core.observables.operators import PauliSum
from escd_core.rules.changepoint import MatchedChangeFinder
from escd_shared.records import Shape
from escd_studies.real_noise import NOISES, bell_pair, independent
from tests.support import born, plain_detectors
from tests.support.engine import accepted, coins, edited, feed, monitor_for, restored_at

CHIP = {"preset": "chip"}
BELL = {"stabilizers": ["XX", "ZZ"]}


@pytest.mark.parametrize("statistic", ["sr", "cusum"])
@pytest.mark.parametrize("shots", [1, 10, 40, 150])
@pytest.mark.parametrize("form", ["pauli", "sum"])
def test_the_statistic_matches_the_literal_transcription(form, shots, statistic):
    rounds = {1: 1600, 10: 600}.get(shots, 120)
    records = born.product_records(
        np.random.default_rng(4), [[0, 0.3, 0], [0.9, 0, 0]], rounds, shots
    )
    y, x = (1 - 2.0 * records.outcomes).T
    observable, values = {"pauli": "-XY", "max": -0.4}, -x * y
    if form == "sum":
        observable, values = (
            {"terms": [["XY", -0.75], ["IY", -0.25]], "max": -0.4},
            -x * y * 0.75 - y / 4,
        )
    spec = {"observables": [observable], "alpha": 1e-30, "on_alarm": "stop", "statistic": statistic}
    monitor = monitor_for(records.described(chosen=True), spec)
    rule = monitor.rules[0]
    factors, weights = plain_detectors.likelihood_ratios(values > 0, 0.3)
    if form == "sum":
        factors, weights = 1 + np.outer(values + 0.4, rule.ladder.bet[0]), rule.ladder.weight[0]
    matched, factors = (records.settings == [1, 0]).all(axis=1), factors.reshape(rounds, shots, 16)
    expected = plain_detectors.block_totals(matched, factors, weights, 1e15, statistic == "cusum")
    for block, total in enumerate(expected, 1):
        feed(monitor, records, block * max(64 // shots, 1) * shots)
        assert rule.evidence()[0] == pytest.approx(total, rel=1e-7)
    assert expected.max() > 100


@pytest.mark.parametrize("bound", [{"min": 0.9}, {"max": 0.6}, {"min": 1}, {"min": -0.2}])
def test_the_change_finder_of_single_shots_agrees_with_one_that_looks_at_each(bound):
    rng = np.random.default_rng(1)
    records = coins(2, (0.01, 3000), (0.3, 700), (0.9, 300), (0.1, 1000))
    records = records.described(settings=rng.choice(np.uint8([0, 2, 2]), (5000, 1)))
    records.outcomes[-1], records.settings[-1] = "min" in bound, 2
    (rule,) = monitor_for(
        records, {"observables": [{"pauli": "Z0"} | bound], "on_alarm": "stop"}
    ).rules
    snapshots, chosen, twin = (
        Snapshots(records),
        np.arange(1),
        MatchedChangeFinder(rule.constraints),
    )
    expected, terms = twin.fresh(), Terms.of([PauliSum(0, {(2,): 1.0})])
    twin.advance(expected, chosen, find_matches(terms, snapshots, 0, 5000), range(5000), 0)
    for start, stop in ((0, 77), (77, 3333), (3333, 5000)):
        rule.keep(
            rule.bets, chosen, rule.observe(snapshots, start, stop), range(stop - start), start
        )
    np.testing.assert_allclose(rule.sums, expected, atol=1e-8)


@pytest.mark.parametrize(("qubits", "error"), [(4, 1e-4), (8, 0.01), (60, 0.02), (156, 0.03)])
def test_two_qubits_that_leak_together_fire_no_mean(qubits, error):
    leaked = np.where(np.arange(qubits) < 2, 1, error)
    records = coins(1, ([error] * qubits, 20_000), (leaked, 60), ([error] * qubits, 500))
    assert escd.detect(records, CHIP).alarms == []


@pytest.mark.parametrize("noise", [name for name in NOISES if "100 shots" not in name])
def test_the_preset_is_quiet_on_steady_noise_and_finds_a_step_on_top(noise):
    errors = np.full((300_000, 4), 0.01)
    errors[250_000:, 2] = 0.05
    for seed in range(3):
        result = escd.detect(
            Records.from_shots(NOISES[noise](np.random.default_rng(seed), errors)), CHIP
        )
        assert 250_000 < result.alarms[0].record < 254_000
        assert "Z2" in {each.suspects[0].observable for each in result.firing}


def test_one_burst_neither_alarms_nor_resolves_but_a_longer_fault_does_both():
    def story(*phases):
        alarms = escd.detect(coins(1, *phases), {"observables": [{"pauli": "Z0", "min": 0}]}).alarms
        return [each.firing for each in alarms]

    assert story((0, 1000), (1, 65), (0, 1000)) == []
    assert story((0, 1000), (1, 1000), (0, 65), (1, 1000)) == [True]
    assert story((0, 1000), (1, 256), (0, 256)) == [False]


def test_the_end_of_a_file_closes_a_block():
    records, monitor = coins(1, (0, 640), (1, 150)), {"observables": [{"pauli": "Z0", "min": 0}]}
    assert feed(monitor_for(records, monitor), records) == []
    for pieces in (records, records.split(100)):
        assert [each.record for each in escd.detect(pieces, monitor).alarms] == [789]


@pytest.mark.parametrize("start", [0, 30, 200, 900, 3000])
def test_an_early_burst_does_not_make_a_learned_bound_too_tight(start):
    records = coins(start, (0.01, start), (1, 100), (0.01, 200_000))
    for baseline in ("auto", {"records": 5000}):
        result = escd.detect(
            records, {"observables": [{"pauli": "Z0", "factor": 1.5}], "baseline": baseline}
        )
        assert (result.alarms, result.ranges["Z0"][1] > 0.98) == ([], True)


@pytest.mark.parametrize("random", [False, True])
def test_a_burst_on_the_whole_chip_fires_its_mean_at_once_whatever_its_qubits_should_read(random):
    rng = np.random.default_rng(1)
    errors = np.repeat([0.01, 0.4, 0.01], [20_000, 30, 3000])[:, None].repeat(60, axis=1)
    bases = rng.integers(0, 3, errors.shape) if random else np.full(errors.shape, 2)
    bits = independent(rng, np.where(bases == 2, errors, 0.5)) ^ np.arange(60) % 2
    result = escd.detect(Records(Shape(60), bases, bits, not random), CHIP, trace=True)
    (alarm,) = result.alarms
    assert (alarm.suspects[0].observable, alarm.record < 20_030) == ("mean Z", True)
    assert alarm.suspects[0].baseline == pytest.approx(0.98, abs=0.005)
    assert result.trace.items[-1].estimates["mean Z"] == pytest.approx(0.98, abs=0.02)


def test_a_means_signs_outlast_restarts_and_edits_and_a_reset_learns_them_anew():
    records = coins(1, ([0.02, 0.98] * 3, 9000), ([0.98, 0.98] + [0.02, 0.98] * 2, 9000))
    _, monitor = restored_at([100, 200, 300, 8000], records, CHIP)
    assert monitor.save() == restored_at([8000], records, CHIP)[1].save()
    mean = monitor.index_of["mean Z"]
    monitor, _ = edited(monitor, records, CHIP | {"alpha": 1e-10})
    assert feed(monitor, records, 12_000)
    assert monitor.observables[mean].signs.tolist() == [1, -1] * 3
    monitor, _ = accepted(monitor, records, [0], 9000)
    feed(monitor, records)
    assert monitor.observables[mean].signs.tolist() == [-1, -1, 1, -1, 1, -1]
    assert (monitor.on_alarm.firing, healthy_range(monitor, mean)[0] > 0.9) == ({}, True)


@pytest.mark.parametrize("seed", [2, 9, 14, 16])
def test_a_phase_that_differs_from_round_to_round_is_quiet(seed):
    """With these seeds, the first rounds of a Pauli agree by chance."""
    records = bell_pair(np.random.default_rng(seed), np.full(20_000, 0.85), 100)
    assert escd.detect(records, CHIP | {"observables": [BELL | {"factor": 1.5}]}).alarms == []
    (alarm,) = escd.detect(records, {"observables": [BELL | {"min": 0.9}]}).alarms
    assert alarm.firing


def test_a_step_on_top_of_such_a_phase_is_found():
    records = bell_pair(np.random.default_rng(1), np.repeat([0.85, 0.6], 5000), 100)
    first = escd.detect(records, CHIP).alarms[0]
    assert first.record > 500_000 and first.suspects[0].observable in ("X0 X1", "Y0 Y1")


@pytest.mark.parametrize("shots", [1, 20, 100])
def test_the_preset_does_not_depend_on_batching_or_restarts(shots):
    rates = np.random.default_rng(1).uniform(0.01, 0.05, 60)
    records = coins(2, *(([rate] * 5, 300) for rate in rates), ([0.5] * 5, 2000), shots=shots)
    stops = [*range(0, len(records), 700), len(records)]
    (events, resumed), (expected, unbroken) = (
        restored_at(s, records, CHIP) for s in (stops, stops[-1:])
    )
    assert (events, resumed.save()) == (expected, unbroken.save()) and unbroken.on_alarm.firing
