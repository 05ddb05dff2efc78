import numpy as np
import pytest

from escd_core.measurement.counts import count_shots
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from tests.support import born

TERMS = [(1,), (0, 5), (2, 4, 6), (8,)]
EDGES = np.array([3, 3, 4, 63, 64, 130, 131, 299])
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def dense(term):
    letters = {factor // 3: PAULIS[factor % 3] for factor in term}
    matrix = np.eye(1)
    for qubit in range(3):
        matrix = np.kron(letters.get(qubit, np.eye(2)), matrix)
    return matrix


@pytest.mark.parametrize("ensemble", ["local", "joint"])
@pytest.mark.parametrize("shots", [1, 3, 100])
def test_counts_are_those_of_the_rotated_dense_paulis(ensemble, shots):
    rng = np.random.default_rng(shots)
    records = born.measure(rng, born.random_state(rng, 3), 300, ensemble, shots)
    outcomes = (records.outcomes @ [1, 2, 4]).reshape(300, shots)
    each = np.zeros((len(TERMS), 300, 3), int)
    for at, setting in enumerate(records.settings):
        unitary = (born.local_unitary if ensemble == "local" else born.joint_unitary)(setting)
        for row, term in enumerate(TERMS):
            diagonal = np.diag(unitary @ dense(term) @ unitary.conj().T).real
            if abs(diagonal[0]) > 0.5:
                each[row, at] = (diagonal[outcomes[at]] < 0).sum() ** np.arange(3)
    expected = np.diff(each.cumsum(axis=1)[:, EDGES - 1], axis=1)
    terms = Terms.of([PauliSum(0, dict.fromkeys(TERMS, -0.3))])
    assert expected[:, :, 1].any(axis=1).all()
    assert np.array_equal(count_shots(terms, Snapshots(records), EDGES), expected)
    with pytest.raises(IndexError):
        count_shots(terms, Snapshots(records), EDGES + 2)
