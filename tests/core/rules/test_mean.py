"""The rule for a mean over qubits."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from escd_core.measurement.snapshots import Snapshots
from escd_core.rules.mean import MeanRule
from tests.support.engine import monitor_for
from tests.support.enumeration import as_operator, everything


@pytest.mark.parametrize("readout", [None, [0.01, 0.2, 0.05, 0.1]])
def test_a_mean_over_qubits_is_unbiased_given_that_it_has_an_estimate(readout):
    records, snapshots = everything("local", 4)
    observables = [{"mean": "y", "qubits": [3, 0, 1], "min": 0}]
    (rule,) = monitor_for(records, {"observables": observables, "readout": readout}).rules
    found = rule.observe(Snapshots(records), 0, records.rounds)
    values = np.zeros(records.rounds)
    values[found.rounds] = found.values * records.rounds / len(found.rounds)
    terms = [("Y", [q], 1 / 3 / (1 - 2 * readout[q] if readout else 1)) for q in (0, 1, 3)]
    truth = SparsePauliOp.from_sparse_list(terms, 4).to_matrix()
    assert isinstance(rule, MeanRule) and found.values.max() <= -rule.constraints.lower_bound[0]
    np.testing.assert_allclose(as_operator(snapshots, values), truth, atol=1e-12)
