import numpy as np
import pytest
from qiskit.quantum_info import Clifford
from scipy import stats

from escd_shared.ensembles import joint
from escd_shared.errors import InputError


@pytest.mark.parametrize(("qubits", "order"), [(1, 24), (2, 11_520)])
@pytest.mark.parametrize("piece", [200_000, 50])
def test_every_clifford_is_equally_likely(qubits, order, piece):
    rng = np.random.default_rng(1)
    settings = np.concatenate([joint.draw(rng, piece, qubits) for _ in range(400_000 // piece)])
    bits = joint.to_tableaux(settings).reshape(len(settings), -1)
    _, counts = np.unique(bits @ (1 << np.arange(bits.shape[1])), return_counts=True)
    assert len(counts) == order
    assert 0.001 < stats.chisquare(counts).pvalue < 0.999


def test_each_row_of_a_five_qubit_tableau_is_a_uniform_signed_pauli():
    settings = joint.draw(np.random.default_rng(2), 100_000, 5).astype(int)
    for row in range(10):
        x, z, sign = settings[:, row].T
        counts = np.bincount(sign + 2 * (x + 32 * z), minlength=2048)
        assert counts[:2].sum() == 0
        assert stats.chisquare(counts[2:]).pvalue > 1e-4


@pytest.mark.parametrize("qubits", [3, 20, 64])
def test_tableaux_are_valid_for_qiskit_and_every_bit_is_fair(qubits):
    settings = joint.draw(np.random.default_rng(3), 400, qubits)
    tableaux = joint.to_tableaux(settings)
    assert all(Clifford(t.astype(bool), validate=False).is_unitary() for t in tableaux[:20])
    assert np.abs(tableaux.mean(axis=0) - 0.5).max() < 0.14
    assert np.array_equal(joint.from_tableaux(tableaux), settings)


def test_a_seed_reproduces():
    first, again, other = (joint.draw(np.random.default_rng(s), 9, 4) for s in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_tableau_that_is_no_clifford_is_refused():
    settings = joint.draw(np.random.default_rng(4), 5, 3)
    settings[3, 1] = settings[3, 0]
    with pytest.raises(InputError, match="round 3"):
        joint.checked(settings, 3)
