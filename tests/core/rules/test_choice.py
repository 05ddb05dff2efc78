"""Each observable gets the rules that suit it, however it was written."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.rules.choice import ShadowRule
from escd_shared.records import Shape
from tests.support import born
from tests.support.enumeration import random_observable

GHZ = np.array([1, 0, 0, 0, 0, 0, 0, 1j]) / 2**0.5


def monitor(observable, ensemble="local", **options):
    spec = MonitorSpec(on_alarm="stop", observables=[{"min": 0.5} | observable], **options)
    return Monitor(spec, Shape(3, ensemble))


@pytest.mark.parametrize("ensemble", ["local", "joint"])
@pytest.mark.parametrize("form", ["stabilizers", "state", "matrix"])
def test_the_rules_share_an_observables_weight(form, ensemble):
    spec, matrix = random_observable(np.random.default_rng(0), form, 3)
    middle = np.linalg.eigvalsh(matrix)[[0, -1]].mean()
    built = monitor(spec | {"min": middle}, ensemble)
    assert sum(rule.ladder.weight.sum() for rule in built.rules) == pytest.approx(1)


@pytest.mark.parametrize("options", [{"evidence": "shadow"}, {"betting": "cbce"}])
def test_the_papers_method_has_one_rule(options):
    built = monitor({"pauli": "XYZ"}, **options)
    assert list(map(type, built.rules)) == [ShadowRule]


def matrix_of(terms, qubits):
    listed = [
        ("".join("XYZ"[f % 3] for f in t), [f // 3 for f in t], c) for t, c in terms.terms.items()
    ]
    return SparsePauliOp.from_sparse_list([*listed, ("", [], terms.constant)], qubits).to_matrix()


@pytest.mark.parametrize("form", ["stabilizers", "state", "matrix"])
@pytest.mark.parametrize("seed", range(4))
def test_an_expansion_is_the_operator(form, seed):
    from escd_core.observables.observable import build_observables

    spec, matrix = random_observable(np.random.default_rng(seed), form, 4)
    forms = [spec]
    if form == "stabilizers" and len(spec["qubits"]) == 4:
        forms.append({"state": np.linalg.eigh(matrix)[1][:, -1]})
    for observable in build_observables(MonitorSpec(observables=forms).observables, 4):
        np.testing.assert_allclose(matrix_of(observable.pauli_sum, 4), matrix, atol=1e-12)
        assert (observable.stabilizer_state is not None) == (form == "stabilizers")


def test_a_state_that_is_nearly_a_stabilizer_state_is_not_taken_for_one():
    nearly = GHZ + 1e-7 * born.random_state(np.random.default_rng(1), 3)
    assert monitor({"state": GHZ}).observables[0].stabilizer_state is not None
    assert monitor({"state": nearly}).observables[0].stabilizer_state is None
