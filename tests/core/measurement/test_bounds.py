"""l and V are true bounds, and no rung gains on a healthy state, by exact enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from escd_core.betting import ladder as ladders
from escd_core.measurement import local_bounds
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables import grouping
from escd_shared.records import Shape
from tests.support import born
from tests.support.enumeration import (
    as_operator,
    chances,
    estimates,
    everything,
    random_observable,
    worst_healthy_mean,
)
from tests.support.plain_detectors import increments

FORMS = ["pauli", "terms", "matrix", "state", "stabilizers"]
SYSTEMS = [("local", 1), ("local", 2), ("local", 4), ("joint", 1), ("joint", 2)]


def check(spec, matrix, ensemble, qubits, rng):
    records, snapshots = everything(ensemble, qubits)
    low, high = np.linalg.eigvalsh(matrix)[[0, -1]]
    ends = low + (high - low) * np.sort(rng.uniform(0.02, 0.98, 2))
    ranged = spec | {"min": ends[0], "max": ends[1]}
    monitor = Monitor(
        MonitorSpec(on_alarm="stop", observables=[ranged], alpha=1e-6, evidence="shadow"),
        Shape(qubits, ensemble),
    )
    constraints, values = monitor.rules[0].constraints, estimates(records, [spec])[0]
    ladder = ladders.build_ladder(constraints, monitor.spec.alpha)
    for index, (sign, end) in enumerate([(-1, ends[0]), (1, ends[1])]):
        x = sign * (values - end)
        assert constraints.lower_bound[index] <= x.min()
        assert constraints.reach[index] >= sign * ((high if sign > 0 else low) - end) - 1e-9
        second_moment = as_operator(snapshots, (x - x.mean()) ** 2)
        states = [*np.linalg.eigh(second_moment)[1].T, *np.linalg.eigh(matrix)[1].T]
        for state in [*states[:40], *(born.random_state(rng, qubits) for _ in range(5))]:
            weights = chances(snapshots, state)
            assert weights @ (x - weights @ x) ** 2 <= constraints.variance[index]
        excess = sign * (matrix - end * np.eye(len(matrix)))
        for increment in increments(ladder, index, x).T:
            assert increment.min() > 0
            assert worst_healthy_mean(as_operator(snapshots, increment), excess) <= 1 + 1e-8
    return ladder


@settings(max_examples=30)
@given(st.sampled_from(FORMS), st.sampled_from(SYSTEMS), st.integers(0, 2**32))
def test_bounds_hold_and_no_rung_gains_in_the_worst_healthy_state(form, system, seed):
    rng = np.random.default_rng(seed)
    check(*random_observable(rng, form, system[1]), *system, rng)


@pytest.mark.parametrize("form", ["terms", "matrix", "state"])
@pytest.mark.parametrize("dense_limit", [0, 10])
def test_the_looser_bounds_for_large_observables_hold_too(form, dense_limit, monkeypatch):
    """Shrinks every size limit, so that four qubits take the paths meant for many."""
    monkeypatch.setattr(grouping, "SMALL_SUPPORT", 2)
    monkeypatch.setattr(grouping, "_GROUP_SUPPORT", 2)
    monkeypatch.setattr(local_bounds, "SMALL_SUPPORT", 2)
    monkeypatch.setattr(local_bounds, "ENUMERATED_QUBITS", 0)
    monkeypatch.setattr(local_bounds, "TABULATED_QUBITS", dense_limit)
    monkeypatch.setattr(local_bounds, "_TERMS_PAIRED", 3 + dense_limit)
    rng = np.random.default_rng(dense_limit)
    for _ in range(2):
        check(*random_observable(rng, form, 4), "local", 4, rng)


def test_floored_rungs_are_among_those_checked():
    rng = np.random.default_rng(1)
    terms = [("ZIIII", 1.0), ("IYIII", 0.7), ("XYZXY", 0.2), ("ZZZZZ", 0.2), ("YXXYZ", 0.1)]
    ladder = check({"terms": terms}, SparsePauliOp.from_list(terms).to_matrix(), "local", 5, rng)
    assert (ladder.floor > 0).any()


@pytest.mark.parametrize("bet", [0.01, 0.3, 5.0])
def test_the_normaliser_is_reached_but_never_passed_by_two_point_laws(bet):
    """For a given mean and variance, the worst law has two points."""
    variance, chance = 2.0, np.geomspace(1e-9, 0.999, 200_000)
    low, high = (
        -np.sqrt(variance * (1 - chance) / chance),
        np.sqrt(variance * chance / (1 - chance)),
    )
    means = chance * np.maximum(1 + bet * low, ladders.FLOOR) + (1 - chance) * (1 + bet * high)
    bound = ladders.normaliser(np.array(bet), np.array(variance))
    assert means.max() <= bound + 1e-15
    assert means.max() - 1 == pytest.approx(bound - 1, rel=1e-4)


def test_the_pair_bound_is_the_plain_double_sum():
    rng = np.random.default_rng(2)
    qubits = [0, 5, 63, 64, 65, 127, 128, 300]
    terms = [
        ({q: rng.choice(list("XYZ")) for q in rng.choice(qubits, 3, replace=False)}, rng.normal())
        for _ in range(30)
    ]
    terms = list({frozenset(p.items()): (p, a) for p, a in terms}.values())
    expected = sum(
        abs(a * b) * 3 ** len(p.keys() & q.keys())
        for p, a in terms
        for q, b in terms
        if all(p[k] == q[k] for k in p.keys() & q.keys())
    )
    labels = [[" ".join(f"{letter}{k}" for k, letter in p.items()), a] for p, a in terms]
    monitor = Monitor(MonitorSpec(observables=[{"terms": labels, "max": 0}]), Shape(301))
    assert monitor.rules[0].constraints.variance[0] == pytest.approx(expected)


def test_a_joint_fidelity_has_variance_near_two_at_any_size():
    stabilizers = ["X" * 32] + [f"Z{q} Z{q + 1}" for q in range(31)]
    spec = MonitorSpec(observables=[{"stabilizers": stabilizers, "min": 0.9}])
    constraints = Monitor(spec, Shape(32, "joint")).rules[0].constraints
    assert constraints.variance[0] == pytest.approx(2)
    assert constraints.lower_bound[0] == pytest.approx(0.9 - 2**32)
