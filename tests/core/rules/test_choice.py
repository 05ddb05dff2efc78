"""Each observable gets the rules that suit it, however it was written."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.status import needing_random_settings
from escd_core.rules.choice import CentredRule, MatchedPaulis, MatchedSums, ShadowRule
from escd_shared.records import Shape
from tests.support import born
from tests.support.enumeration import random_observable

GHZ = np.array([1, 0, 0, 0, 0, 0, 0, 1j]) / 2**0.5
ALL = [ShadowRule, CentredRule, MatchedSums]


def monitor(observable, ensemble="local", random=True, qubits=3, **options):
    spec = MonitorSpec(on_alarm="stop", observables=[observable | {"min": 0.5}], **options)
    return Monitor(spec, Shape(qubits, ensemble), StreamFacts(random_settings=random))


@pytest.mark.parametrize(
    ("observable", "ensemble", "random", "rules"),
    [
        ({"pauli": "XYZ"}, "local", True, [MatchedPaulis]),
        ({"pauli": "XYZ"}, "joint", True, [MatchedPaulis]),
        ({"matrix": SparsePauliOp("XYZ").to_matrix()}, "joint", True, [MatchedPaulis]),
        ({"state": [0.6, 0.8j], "qubits": [1]}, "local", True, ALL[:2]),
        ({"stabilizers": ["-Y"], "qubits": [1]}, "joint", True, [MatchedPaulis]),
        ({"terms": [["ZZI", 1], ["IZX", 1]]}, "local", True, ALL),
        ({"terms": [["ZZI", 1], ["IZX", 1]]}, "local", False, [MatchedSums]),
        ({"state": np.eye(8)[5]}, "local", False, [MatchedSums]),
        ({"terms": [["ZZI", 1], ["IXX", 1]]}, "local", False, ALL[:2]),
        ({"state": GHZ}, "joint", True, ALL[:2]),
    ],
)
def test_the_rules_of_an_observable(observable, ensemble, random, rules):
    built = monitor(observable, ensemble, random)
    assert list(map(type, built.rules)) == rules
    assert sum(rule.ladder.weight.sum() for rule in built.rules) == pytest.approx(1)
    assert bool(needing_random_settings(built)) == (ShadowRule in rules)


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
