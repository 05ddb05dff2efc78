import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import binom

import escd
from escd_studies.dense_states import WhiteNoise, ghz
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
    assert (found.verdict, found.method) == (verdict, method or "plain")
    assert found.low <= fidelity <= found.high <= 1
    assert f"{verdict}: between" in repr(escd.estimate(bell_records(fidelity, rounds, shots), BELL))


def test_only_a_much_more_precise_matched_mean_is_advised():
    many = bell_records(0.929, 300, 100)
    plain, matched = (escd.estimate(many, BELL, method=each)[0] for each in (None, "matched"))
    assert plain.stderr > 10 * matched.stderr
    assert ("matched" in plain.advice, plain.warning, matched.advice) == (True, None, None)
    assert escd.estimate(bell_records(0.929, 3000, 1), "Z0")[0].advice is None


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
