"""E L ≤ 1 for the matched and centred rules, over every setting and outcome of small systems."""

from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from escd_core.measurement import centred_sums
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.stabilizer_fidelity import contradiction_chance
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.rules.centred import CentredRule
from escd_shared.records import Records, Shape
from tests.support import born
from tests.support.enumeration import (
    as_operator,
    everything,
    random_observable,
    worst_healthy_mean,
)

FORMS = ["terms", "matrix", "state", "stabilizers"]
SYSTEMS = [("local", 2), ("local", 3), ("local", 4), ("joint", 2)]
CHOSEN = StreamFacts(random_settings=False)


def ranged(spec, matrix, rng):
    low, high = np.linalg.eigvalsh(matrix)[[0, -1]]
    ends = low + (high - low) * np.sort(rng.uniform(0.01, 0.99, 2))
    return spec | {"min": ends[0], "max": ends[1]}


def excess(spec, matrix, sign):
    return sign * (matrix - spec["max" if sign > 0 else "min"] * np.eye(len(matrix)))


def increments(rule, observed, rounds):
    """(rounds, constraints, rungs), from the product's own betting on each round alone."""
    fresh, every = rule.betting.fresh(), np.arange(len(rule.constraints))
    after = [rule.betting.advance(fresh, every, observed, range(t, t + 1), 0).state for t in rounds]
    return (np.array(after) - fresh)[:, :, :16] / rule.ladder.weight


def check_centred(spec, matrix, ensemble, qubits):
    records, snapshots = everything(ensemble, qubits)
    monitor = Monitor(MonitorSpec(on_alarm="stop", observables=[spec]), records.shape)
    rules = [rule for rule in monitor.rules if isinstance(rule, CentredRule)]
    traceless = matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    for rule in rules:
        values = rule.observe(Snapshots(records), 0, records.rounds)
        _, distinct, which = np.unique(values.round(12), True, True, axis=1)
        factors = increments(rule, values, distinct)[which.reshape(-1)]
        assert factors.min() > 0
        c = rule.constraints
        for index, row in enumerate(c.row):
            np.testing.assert_allclose(as_operator(snapshots, values[row]), traceless, atol=1e-9)
            x = c.sign[index] * (values[row] - c.limit[index])
            assert c.lower_bound[index] <= x.min() < x.max() <= c.upper_bound[index] + 1e-9
            for increment in factors[:, index, ::5].T:
                gain = as_operator(snapshots, increment)
                assert worst_healthy_mean(gain, excess(spec, matrix, c.sign[index])) <= 1 + 1e-8
    return rules


@settings(max_examples=24)
@given(st.sampled_from(FORMS), st.sampled_from(SYSTEMS), st.integers(0, 2**32))
def test_a_centred_estimate_is_unbiased_and_no_rung_gains_while_healthy(form, system, seed):
    rng = np.random.default_rng(seed)
    spec, matrix = random_observable(rng, form, system[1])
    assume(check_centred(ranged(spec, matrix, rng), matrix, *system))


@pytest.mark.parametrize("system", SYSTEMS[2:])
def test_the_references_of_large_sums_are_valid_too(system, monkeypatch):
    monkeypatch.setattr(centred_sums, "SMALL_SUPPORT", 0)
    rng = np.random.default_rng(1)
    for _ in range(3):
        spec, matrix = random_observable(rng, "terms", system[1])
        assert check_centred(ranged(spec, matrix, rng), matrix, *system)


@pytest.mark.parametrize("qubits", [1, 2])
def test_the_chance_of_a_contradiction_is_that_of_all_two_qubit_cliffords(qubits):
    records, snapshots = everything("joint", 2)
    projector = np.diag([1, 0, 1, 0] if qubits == 1 else [1, 0, 0, 0])
    impossible = np.einsum("si,ij,sj->s", snapshots.conj(), projector, snapshots).real < 1e-9
    orthogonal = np.abs(snapshots[:, 1]) ** 2 * 4 / len(records)
    assert contradiction_chance(qubits, 2) == pytest.approx(orthogonal @ impossible)


@pytest.mark.parametrize(("k", "d"), [(3, 3), (3, 5), (12, 12), (40, 64)])
def test_a_centred_joint_fidelity_is_unbiased_on_many_qubits(k, d):
    from escd_studies.stabilizer_states import FlippedStabilizers

    ghz = FlippedStabilizers.ghz(k, 0.6)
    count = 40_000 if d < 20 else 1000
    records = FlippedStabilizers(d, ghz.generators, 0.4).measure(np.random.default_rng(2), count)
    labels = ["X" * k] + [f"Z{q} Z{q + 1}" for q in range(k - 1)]
    spec = {"stabilizers": labels, "qubits": list(range(k)), "min": 0.9}
    rule = Monitor(MonitorSpec(observables=[spec]), records.shape).rules[1]
    values = rule.observe(Snapshots(records), 0, count)[0] + 0.5**k
    if d - k < 10:
        assert values.mean() == pytest.approx(0.6, abs=3.5 * values.std() / count**0.5)
    assert values.max() == pytest.approx(1)
    assert contradiction_chance(d, d) == pytest.approx(1 / 3, abs=0.5**d + 1e-12)


ONE_BASIS = [
    [("IYX", -0.7)],
    [("ZIZ", 1.0), ("III", 3.0)],
    [("IYX", 0.7), ("ZYI", -0.4), ("IIX", 0.2)],
]


def block_increments(spec, records, length):
    """The rule, and (blocks, constraints, rungs) for each run of so many rounds as a whole file."""
    spec = MonitorSpec(on_alarm="stop", observables=[spec])
    rule, found = Monitor(spec, records.shape, CHOSEN).rules[0], []
    for block in records.split(length):
        observed = rule.observe(Snapshots(block, are_last=True), 0, length)
        every = np.arange(len(rule.constraints))
        found.append(rule.betting.advance(rule.betting.fresh(), every, observed, range(length), 0))
    return rule, np.array([each.state[:, :16] for each in found]) / rule.ladder.weight


@pytest.mark.parametrize("terms", ONE_BASIS)
@pytest.mark.parametrize("at_the_end", [False, True])
def test_no_matched_rung_gains_in_any_one_setting(terms, at_the_end):
    records, snapshots = everything("local", 3)
    matrix = SparsePauliOp.from_list(terms).to_matrix()
    spec = ranged({"terms": terms}, matrix, np.random.default_rng(3))
    if at_the_end:
        spec = {"terms": terms, "min": np.linalg.eigvalsh(matrix)[-1]}
    rule, factors = block_increments(spec, records, 1)
    matched = np.flatnonzero(factors.any(axis=(1, 2)))
    assert len(matched) in (8, 24) and factors[matched].min() > 0
    for rounds in matched.reshape(-1, 8):
        for index, sign in enumerate(rule.constraints.sign):
            for increment in factors[rounds, index].T:
                gain = as_operator(snapshots[rounds], increment)
                if at_the_end:
                    top = np.linalg.eigh(matrix)[1][:, -1]
                    assert (top.conj() @ gain @ top).real < 1
                else:
                    assert worst_healthy_mean(gain, excess(spec, matrix, sign)) <= 1 + 1e-8


def test_no_matched_rung_gains_under_the_joint_ensemble():
    records, snapshots = (each[:2000] for each in everything("joint", 2))
    matrix = -SparsePauliOp("YX").to_matrix()
    _, factors = block_increments({"pauli": "-YX", "min": 0.3}, records, 1)
    means = np.einsum("si,ij,sj->s", snapshots.conj(), matrix, snapshots).real
    assert np.array_equal(factors.any(axis=(1, 2)), np.abs(means) > 0.5)
    (good,), (bad,) = (np.unique(factors[sign * means > 0.5], axis=0) for sign in (1, -1))
    np.testing.assert_allclose(0.65 * good + 0.35 * bad, 1, atol=1e-10)


@pytest.mark.parametrize("terms", ONE_BASIS)
@pytest.mark.parametrize("shots", [1, 3])
def test_a_block_is_the_capped_product_of_its_shots_increments_in_any_order(terms, shots):
    matrix = SparsePauliOp.from_list(terms).to_matrix()
    spec = {"terms": terms, "min": np.linalg.eigvalsh(matrix)[-1] - 0.02}
    bases = np.array([[2, 1, 2] if terms is ONE_BASIS[1] else [0, 1, 2]], np.uint8)
    triples = np.array(list(product(range(8), repeat=3)))

    def factors(outcomes, shots, length):
        settings = bases.repeat(len(outcomes) // shots, axis=0)
        records = Records(Shape(3, "local", shots), settings, born.bits_of(outcomes, 3))
        return block_increments(spec, records, length)[1]

    products = factors(np.arange(8), 1, 1)[triples].prod(axis=1)
    assert products.min() < 1 < np.exp(6) < products.max()
    found = factors(triples.reshape(-1), shots, 3 // shots)
    np.testing.assert_allclose(found, np.minimum(products, np.exp(6)), rtol=1e-9)
