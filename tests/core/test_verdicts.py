import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import binom

import escd
from escd_shared.records import Shape
from escd_studies.dense_states import WhiteNoise, ghz
from escd_studies.real_noise import bell_pair
from tests.support import born
from tests.support.readout import misread

BELL = {"name": "bell", "stabilizers": ["XX", "ZZ"], "min": 0.95}
TERMS = [["XYI", 0.7], ["YXI", -0.2], ["IZZ", -1.1], ["YII", 0.4], ["III", 5]]


def bell_records(fidelity, rounds, shots, seed=0):
    state = WhiteNoise.at_fidelity(ghz(2).astype(complex), fidelity, shots)
    return state.measure(np.random.default_rng(seed), rounds)


@pytest.mark.parametrize("method", [None, "matched"])
@pytest.mark.parametrize(
    ("fidelity", "rounds", "shots", "verdict"),
    [
        (0.929, 300, 100, "violated"),
        (0.929, 30_000, 1, "violated"),
        (0.975, 300, 100, "met"),
        (0.975, 200, 1, "undecided"),
        (0.95, 300, 100, "undecided"),
    ],
)
def test_a_promised_fidelity(method, fidelity, rounds, shots, verdict):
    (found,) = escd.estimate(bell_records(fidelity, rounds, shots), [BELL], method=method)
    assert (found.verdict, found.method) == (verdict, method or "matched")
    assert found.low <= fidelity <= found.high <= 1
    assert f"{verdict}: between" in repr(escd.estimate(bell_records(fidelity, rounds, shots), BELL))


def test_the_default_mean_is_matched_and_much_more_precise():
    many = bell_records(0.929, 300, 100)
    plain, matched = (escd.estimate(many, BELL, method=each)[0] for each in ("plain", None))
    assert plain.stderr > 10 * matched.stderr
    assert (plain.warning, matched.warning, matched.method) == (None, None, "matched")


def test_a_phase_that_differs_from_round_to_round_gives_no_false_verdict():
    runs = (bell_pair(np.random.default_rng(seed), np.full(60, 0.89), 1000) for seed in range(100))
    found = [escd.estimate(each, {"stabilizers": ["XX", "ZZ"], "min": 0.9})[0] for each in runs]
    assert sum(each.verdict == "met" for each in found) <= 1
    assert sum(each.low <= 0.89 <= each.high for each in found) >= 98


def test_jobs_that_scatter_widen_an_interval_and_steady_ones_do_not():
    rng = np.random.default_rng(1)

    def width(rates):
        ones = rng.binomial(shots := rng.integers(900, 1100, len(rates)), rates)
        jobs = (("Z", {"0": n - k, "1": k}) for n, k in zip(shots, ones, strict=True))
        (found,) = escd.estimate(escd.Records.from_counts(jobs), {"pauli": "Z0", "min": 0})
        return found.high - found.low

    assert width(np.full(30, 0.1)) == pytest.approx(4 * (2 * np.log(200) * 0.09 / 3e4) ** 0.5, 0.1)
    assert width(rng.uniform(0.05, 0.15, 30)) > 4 * 2.5 * 0.029 / 30**0.5


def test_two_intervals_that_disagree_decide_nothing():
    """The rounds that measure both terms see another state than those that measure one."""
    turn = np.repeat([[2, 2], [2, 0], [0, 2]], [2, 31, 31], axis=0)
    bases = np.tile(turn, (500, 1))
    records = escd.Records(Shape(2), bases, (bases != 2).any(axis=1)[:, None].repeat(2, 1), True)
    (found,) = escd.estimate(records, {"terms": [["Z0", 1], ["Z1", 1]], "min": -1.9})
    assert (found.verdict, found.low > -1.9) == ("undecided", True)


@pytest.mark.parametrize("shots", [1, 2, 5, 40])
def test_a_paulis_interval_misses_no_rate_more_often_than_the_risk(shots):
    ones = np.arange(shots + 1)
    bits = (np.arange(shots)[:, None] < ones).astype(int)
    asked = [{"each": "qubit", "min": 0}]
    ends = np.array([
        (found.low, found.high)
        for column in bits.T
        for found in escd.estimate(escd.Records.from_shots(column[:, None]), asked, risk=0.3)[2:]
    ])  # fmt: skip
    rates = np.linspace(0, 1, 201)[:, None]
    missed = (1 - 2 * rates < ends[:, 0] - 1e-12) | (1 - 2 * rates > ends[:, 1] + 1e-12)
    # X0 and Y0 took a third of the risk each.
    assert 0 < (binom.pmf(ones, shots, rates) * missed).sum(axis=1).max() <= 0.1


@pytest.mark.parametrize(
    ("ensemble", "rounds", "shots"),
    [("local", 3, 1), ("local", 12, 50), ("local", 1500, 1), ("joint", 60, 4)],
)
def test_intervals_of_every_form_hold_the_dense_value(ensemble, rounds, shots):
    rng = np.random.default_rng(rounds)
    target, other = born.random_state(rng, 3), born.random_state(rng, 3)
    state = 0.8 * born.density(target) + 0.2 * born.density(other)
    asked = [{"terms": TERMS, "max": 5}, {"state": target, "min": 0.5}]
    truth = [
        np.trace(SparsePauliOp.from_list(TERMS).to_matrix() @ state),
        target.conj() @ state @ target,
    ]
    if ensemble == "local":
        reduced = np.einsum("aiaj->ij", state.reshape(4, 2, 4, 2))
        asked, truth = [*asked, {"purity": [0], "min": 0.6}], [*truth, np.trace(reduced @ reduced)]
    misses = 0
    for _ in range(15):
        found = escd.estimate(born.measure(rng, state, rounds, ensemble, shots), asked, risk=0.2)
        misses += any(not e.low <= t.real <= e.high for e, t in zip(found, truth, strict=True))
    assert misses <= 3
    assert found[0].high - found[0].low < (1 if rounds > 1000 else 4.81)


def test_terms_that_share_their_shots_are_not_taken_for_independent():
    rng, asked = np.random.default_rng(1), [{"mean": "Z", "min": -0.5}]
    alike = [rng.integers(0, 2, (200, 1)).repeat(20, axis=1) for _ in range(30)]
    found = [escd.estimate(escd.Records.from_shots(bits), asked)[0] for bits in alike]
    assert all(each.low < 0 < each.high < 0.6 for each in found)


def test_what_was_never_measured_is_undecided_and_no_range_gives_no_verdict():
    records = escd.Records.from_shots(["00"] * 500)
    asked = [BELL, {"pauli": "X0", "min": 0}, {"pauli": "Z0", "min": 0.9, "max": 1}, "Z1"]
    found = escd.estimate(records, asked)
    assert [each.verdict for each in found] == ["undecided", "undecided", "met", None]
    assert (found[1].low, found[1].high, found[3].low) == (-1, 1, None)


def test_a_calibrations_error_widens_the_interval():
    rng, errors = np.random.default_rng(3), [[0.05, 0.05]]
    records, zeros = (
        misread(rng, born.product_records(rng, [[0, 0, z]], rounds), errors)
        for z, rounds in ((0.8, 60_000), (1, 3000))
    )
    known, calibrated = (
        escd.estimate(records, {"pauli": "Z0", "min": 0.77}, readout=each)[0]
        for each in (0.05, zeros)
    )
    assert (known.verdict, calibrated.verdict) == ("met", "undecided")
    assert calibrated.low < known.low < 0.8 < known.high < calibrated.high


def test_intervals_do_not_depend_on_the_pieces():
    records, asked = bell_records(0.9, 3001, 1), [BELL, {"purity": [0], "min": 0.5}]
    whole, pieces = (escd.estimate(each, asked) for each in (records, list(records.split(333))))
    assert [e.high for e in whole] == pytest.approx([e.high for e in pieces]) and whole[1].high < 1


@pytest.mark.parametrize("risk", [0, 1, "a", float("nan")])
def test_a_bad_risk_is_named(risk):
    with pytest.raises(escd.InputError, match=r"^risk: "):
        escd.estimate(bell_records(0.9, 10, 1), BELL, risk=risk)
