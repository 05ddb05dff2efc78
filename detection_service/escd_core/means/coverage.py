"""Whether a plain mean's standard error can be trusted.

A term that was hardly ever matched adds 0 to both the mean and its error, whatever its value. Such
terms can all err the same way, so their sizes are added, and not their squares.
"""

import math

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.observables.operators import Matrix, PauliSum
from escd_core.observables.pauli_table import from_dense
from escd_shared.records import Shape

ENOUGH_MATCHES = 10


def is_trusted(observable: Observable, shape: Shape, rounds: int, stderr: float) -> bool:
    if shape.ensemble == "local":
        return _rare_local_part(observable, rounds) <= stderr / 2
    return _rare_joint_part(observable, rounds / (2.0**shape.qubits + 1)) <= stderr * 0.8


def _rare_local_part(observable: Observable, rounds: int) -> float:
    """Terms that share qubits tend to match together, so each must be common on its own."""
    heaviest = math.log(rounds / ENOUGH_MATCHES, 3)
    if len(observable.operator.qubits) <= heaviest:
        return 0.0
    if observable.pauli_sum is None:
        return math.inf
    return sum(abs(c) for term, c in observable.pauli_sum.terms.items() if len(term) > heaviest)


def _rare_joint_part(observable: Observable, matches_each: float) -> float:
    """The largest terms, as many as are matched too seldom between them."""
    count, operator = math.ceil(ENOUGH_MATCHES / matches_each) - 1, observable.operator
    if not count:
        return 0.0
    if isinstance(operator, PauliSum):
        sizes = np.abs(list(operator.terms.values()))
    elif isinstance(operator, Matrix):
        sizes = np.abs(from_dense(operator))
    else:
        # No coefficient of a pure state is larger than the identity's.
        return min(count * operator.constant, 1 - operator.constant)
    return float(np.sort(sizes)[-count:].sum())
