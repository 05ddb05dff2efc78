"""The default evidence keeps its false-alarm bound where a careless rule would lose it."""

import numpy as np
import pytest

import escd
from escd import Records
from escd_shared.records import Shape
from tests.support import born

ALPHA = 0.01
STATISTICS = pytest.mark.parametrize("statistic", ["sr", "cusum"])
ZZ = {"pauli": "Z0 Z1", "min": 0.5}
ONE_BASIS = {"terms": [["Z0", 1], ["Z1", 1]], "min": 1.5}


def run_length(records, observable, statistic="sr"):
    monitor = {"observables": [observable], "alpha": ALPHA, "on_alarm": "restart"}
    result = escd.detect(records, monitor | {"statistic": statistic})
    assert not any("does not hold" in warning for warning in result.warnings)
    return records.rounds / len(result.alarms) if result.alarms else np.inf


def measured(rng, bases, bloch, shots=1):
    """A product state with Bloch vectors (rounds, qubits, 3), in the given bases."""
    bloch = np.broadcast_to(bloch, (*bases.shape, 3))
    means = np.take_along_axis(bloch, bases[..., None], 2)[..., 0].repeat(shots, axis=0)
    bits = rng.random(means.shape) >= (1 + means) / 2
    return Records(Shape(bases.shape[1], "local", shots), bases, bits)


@STATISTICS
@pytest.mark.parametrize("shots", [1, 300])
@pytest.mark.parametrize("observable", [ZZ, ONE_BASIS], ids=["pauli", "sum"])
def test_on_the_bound_with_a_state_that_drifts_along_it(observable, shots, statistic):
    rng, rounds = np.random.default_rng(1), 20_000 if shots == 1 else 6000
    first = 0.75 + 0.25 * np.sin(np.arange(rounds) / 30)
    bloch = np.zeros((rounds, 2, 3))
    bloch[:, 0, 2], bloch[:, 1, 2] = first, 0.5 / first if observable is ZZ else 1.5 - first
    records = measured(rng, rng.integers(0, 3, (rounds, 2)), bloch, shots)
    length = run_length(records, observable, statistic)
    assert length >= 1 / ALPHA
    if (shots, statistic) == (1, "sr"):
        assert length < (12 if observable is ZZ else 4) / ALPHA, (
            "the bound should be nearly tight here"
        )


@pytest.mark.parametrize("shots", [1, 200])
def test_a_sum_in_which_one_term_takes_all_the_blame(shots):
    """X0 is far below its share of the bound, and only the other terms make up for it."""
    terms = [["X0", 1], ["Z1", 1], ["Z1 Y2", 1], ["Z0", 0.5]]
    bloch = [[-0.6, 0, 0.8], [0, 0, 1], [0, 1, 0]]
    records = born.product_records(np.random.default_rng(2), bloch, 12_000, shots)
    assert run_length(records, {"terms": terms, "min": 1.8}) >= 1 / ALPHA


@pytest.mark.parametrize(("ensemble", "shots"), [("local", 1), ("local", 100), ("joint", 20)])
@pytest.mark.parametrize("target", [[1, 0, 0, 1j], [0.3, 0.5j, -0.6, 0.2 + 0.4j]])
def test_a_fidelity_on_its_bound_through_a_coherent_error(target, ensemble, shots):
    rng, target = np.random.default_rng(3), np.array(target) / np.linalg.norm(target)
    other = born.random_state(rng, 2)
    other -= np.vdot(target, other) * target
    state = 0.9**0.5 * target + 0.1**0.5 * other / np.linalg.norm(other)
    records = born.measure(rng, state, 1500 if ensemble == "joint" else 12_000, ensemble, shots)
    # The joint runs are few and nearly tight, so their mean has a sampling error of 15%.
    least = 0.7 if ensemble == "joint" else 1
    assert run_length(records, {"state": target, "min": 0.9}) >= least / ALPHA


@STATISTICS
@pytest.mark.parametrize("order", ["fixed", "sorted", "repeated", "cyclic"])
@pytest.mark.parametrize("observable", [ZZ, ONE_BASIS], ids=["pauli", "sum"])
def test_matched_rules_need_no_random_settings(observable, order, statistic):
    rng, rounds = np.random.default_rng(4), 18_000
    drawn = rng.integers(0, 9, rounds)
    codes = {
        "fixed": np.full(rounds, 8),
        "sorted": np.sort(drawn),
        "repeated": drawn[: rounds // 200].repeat(200),
        "cyclic": np.arange(rounds) % 9,
    }[order]
    records = measured(rng, np.stack([codes // 3, codes % 3], 1), [[0, 0, 1], [0.6, 0, 0.5]])
    assert run_length(records, observable, statistic) >= 1 / ALPHA


@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_a_pauli_that_no_round_matched_never_alarms_and_says_so(ensemble):
    from escd_studies.stabilizer_states import FlippedStabilizers

    rng = np.random.default_rng(5)
    records = born.product_records(rng, [[1, 0, 0]] * 20, 5000)
    if ensemble == "joint":
        records = FlippedStabilizers.parity(20, 1).measure(rng, 5000)
    result = escd.detect(records, {"observables": [{"pauli": "X" * 20, "min": 0.5}], "alpha": 0.5})
    assert (result.alarms, result.log_statistic) == ([], 0)
    assert "none of the last 5000 rounds measured" in result.warnings[-1]


@pytest.mark.parametrize("least", [0.5, 1])
def test_a_perfect_pauli_of_weight_ten_does_not_alarm_when_it_is_matched(least):
    records = born.product_records(np.random.default_rng(6), [[1, 0, 0]] * 10, 300_000)
    assert (records.settings == 0).all(axis=1).sum() >= 3
    assert run_length(records, {"pauli": "X" * 10, "min": least}) == np.inf


@pytest.mark.parametrize("observable", [{"pauli": "Z0"}, {"terms": [["Z0", 0.5], ["Z1", 0.5]]}])
def test_a_bound_at_the_end_of_the_spectrum_and_20_000_shots(observable):
    bits = np.zeros((100_000, 2), np.uint8)
    bits[60_000:60_400:64], bits[80_000:] = 1, 1
    records = Records.from_shots(bits, "Z", 20_000)
    for least, record in ((1, 79_999), (0.99, 99_999)):
        (alarm,) = escd.detect(records, {"observables": [observable | {"min": least}]}).alarms
        assert alarm.record == record
        assert np.isfinite([alarm.log_statistic, alarm.suspects[0].share]).all()
