"""Bounds on estimates under the local ensemble."""

import math
from dataclasses import replace

import numpy as np

from escd_core import limits
from escd_core.measurement.bounds import Bounds
from escd_core.observables import pauli_table
from escd_core.observables.expansion import TABULATED_QUBITS
from escd_core.observables.grouping import SMALL_SUPPORT, range_by_groups
from escd_core.observables.operators import (
    Linear,
    Matrix,
    PauliSum,
    PureState,
    Term,
    mean_square,
)
from escd_core.observables.pauli_table import on_each_qubit
from escd_shared.arrays import Floats, Words
from escd_shared.ensembles import local
from escd_shared.kernel import kernel, popcount

ENUMERATED_QUBITS = 8
_TERMS_PAIRED = 8192
"""Pairing terms is quadratic, so a longer sum is cut into blocks of this many."""

# For one qubit: the six snapshots' expectations of I, X, Z and Y, then their estimates.
_EIGENSTATES = np.hstack([np.ones((6, 1)), np.kron(np.eye(3), [[1], [-1]])])
ESTIMATES = _EIGENSTATES * [1, 3, 3, 3]
# The mean product of two letters' estimates is this factor times the product of the letters.
_PAIRING = np.array([[1, 1, 1, 1], [1, 3, 0, 0], [1, 0, 3, 0], [1, 0, 0, 3]], float)


def local_bounds(operator: Linear) -> Bounds:
    if isinstance(operator, PauliSum):
        return _sum_bounds(operator)
    assert isinstance(operator, Matrix | PureState)
    k = len(operator.qubits)
    if k > TABULATED_QUBITS:
        # The pair bound below is at most this, since no eigenvalue of _PAIRING is above 4.
        variance = 4.0**k * mean_square(operator)
        return Bounds(*_range_by_eigenvalues(operator), variance, variance * 0.75**k)
    table = pauli_table.from_dense(operator)
    if k <= ENUMERATED_QUBITS:
        return _enumerated(table)
    variance = float(np.abs(table) @ on_each_qubit(_PAIRING, np.abs(table)))
    return Bounds(*_range_by_eigenvalues(operator), variance, _typical(table, variance))


def _enumerated(table: Floats) -> Bounds:
    """Over all 6^k snapshots. The second moment is <A> for an operator A, so at most its norm."""
    values = on_each_qubit(ESTIMATES, table)
    second_moment = on_each_qubit(_EIGENSTATES.T / 6, values**2)
    variance = float(pauli_table.eigenvalues(second_moment)[-1])
    typical = _typical(table, variance)
    return Bounds(float(values.min()), float(values.max()), variance, typical)


def _range_by_eigenvalues(operator: Matrix | PureState) -> tuple[float, float]:
    """A trace of two Hermitian matrices lies between their eigenvalues' sorted products.

    The shadow is a tensor product of matrices with eigenvalues 2 and −1.
    """
    k = len(operator.qubits)
    twos = np.bitwise_count(np.arange(2**k)).astype(int)
    shadow = np.sort(2.0**twos * (-1.0) ** (k - twos))
    if isinstance(operator, Matrix):
        own = np.linalg.eigvalsh(operator.entries)
    else:
        own = (np.arange(2**k) == 2**k - 1).astype(float)
    own = own - operator.constant
    return float(own @ shadow[::-1]), float(own @ shadow)


def _sum_bounds(operator: PauliSum) -> Bounds:
    terms = list(operator.terms.items())
    # For planning, terms are taken as uncorrelated: a sum's worst case is mostly its squared mean.
    mixed = sum(coefficient**2 * 3.0 ** len(term) for term, coefficient in terms)
    if len(terms) > 1 and len(operator.qubits) <= SMALL_SUPPORT:
        exact = _enumerated(pauli_table.from_terms(operator.terms, operator.qubits))
        return replace(exact, typical_variance=mixed)
    lowest, highest = range_by_groups(
        operator, lambda table: on_each_qubit(ESTIMATES, table), lambda term: 3.0 ** len(term)
    )
    if len(terms) <= 1:
        return Bounds(lowest, highest, mixed, mixed)
    # Standard deviations add, at worst, so the blocks need not be paired with each other.
    blocks = (terms[start : start + _TERMS_PAIRED] for start in range(0, len(terms), _TERMS_PAIRED))
    variance = sum(math.sqrt(_paired(block)) for block in blocks) ** 2
    return Bounds(lowest, highest, variance, mixed)


def _paired(terms: list[tuple[Term, float]]) -> float:
    words = max(term[-1] // 3 for term, _ in terms) // 64 + 1
    masks = np.empty((len(terms), 2, words), np.uint64)
    for index, (term, _) in enumerate(terms):
        for part, absent in enumerate((local.Z, local.X)):
            mask = sum(1 << factor // 3 for factor in term if factor % 3 != absent)
            masks[index, part] = np.frombuffer(mask.to_bytes(8 * words, "little"), "<u8")
    return _sum_over_pairs(masks, np.abs([coefficient for _, coefficient in terms]))


@kernel
def _sum_over_pairs(masks: Words, sizes: Floats) -> float:
    """Σ |c_P c_Q| 3^(shared qubits), over the ordered pairs that agree wherever both act."""
    powers = 3.0 ** np.arange(limits.LOCAL_WEIGHT + 1)
    total = 0.0
    for i in range(len(sizes)):
        for j in range(i + 1):
            shared, clash = 0, np.uint64(0)
            for word in range(masks.shape[2]):
                x1, z1 = masks[i, 0, word], masks[i, 1, word]
                x2, z2 = masks[j, 0, word], masks[j, 1, word]
                both = (x1 | z1) & (x2 | z2)
                clash |= both & ((x1 ^ x2) | (z1 ^ z2))
                shared += popcount(both)
            if not clash:
                total += (1 if i == j else 2) * sizes[i] * sizes[j] * powers[shared]
    return total


def _typical(table: Floats, worst: float) -> float:
    """Midway, on a log scale, between the maximally mixed state's variance and the worst one."""
    return math.sqrt(worst * on_each_qubit(np.array([[1.0, 3, 3, 3]]), table**2)[0])
