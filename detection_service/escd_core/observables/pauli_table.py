"""A small operator as the 4^k coefficients of its Pauli expansion.

Base-4 digit q of a position names the letter on qubit q: I, X, Z, Y. The digit is x + 2z, so the
position of a product of Paulis is the XOR of their positions.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_core.observables.operators import Matrix, PureState, Term
from escd_shared.arrays import Complexes, Floats

_LETTERS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, -1j, 1j, 0]])
_DIGIT_OF_BASIS = (1, 3, 2)


def on_each_qubit(single: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Multiply by the tensor power of `single` that fits `values`, without forming it."""
    width = single.shape[1]
    for _ in range(round(np.log(values.size) / np.log(width))):
        values = values.reshape(width, -1).T @ single.T
    return values.reshape(-1)


def positions(terms: Iterable[Term], qubits: Sequence[int]) -> list[int]:
    place = {qubit: 4**position for position, qubit in enumerate(qubits)}
    return [sum(_DIGIT_OF_BASIS[f % 3] * place[f // 3] for f in term) for term in terms]


def from_terms(terms: Mapping[Term, float], qubits: Sequence[int]) -> Floats:
    table = np.zeros(4 ** len(qubits))
    table[positions(terms, qubits)] = list(terms.values())
    return table


def from_dense(operator: Matrix | PureState) -> Floats:
    if isinstance(operator, Matrix):
        return traceless_from_matrix(operator.entries)
    return traceless_from_matrix(np.outer(operator.amplitudes, operator.amplitudes.conj()))


def traceless_from_matrix(matrix: Complexes) -> Floats:
    k = len(matrix).bit_length() - 1
    by_qubit = matrix.reshape((2,) * 2 * k).transpose(np.arange(2 * k).reshape(2, k).T.ravel())
    table = np.ascontiguousarray(on_each_qubit(_LETTERS.conj() / 2, by_qubit).real)
    table[0] = 0
    return table


def eigenvalues(table: Floats) -> Floats:
    return np.asarray(np.linalg.eigvalsh(to_matrix(table)), np.float64)


def to_matrix(table: Floats) -> Complexes:
    k = table.size.bit_length() // 2
    by_qubit = on_each_qubit(_LETTERS.T, table).reshape((2,) * 2 * k)
    return by_qubit.transpose(np.arange(2 * k).reshape(k, 2).T.ravel()).reshape(2**k, 2**k)
