"""Whether a standard error can be trusted.

A term that was hardly ever matched adds 0 to both a plain mean and its error, whatever its value.
Such terms can all err the same way, so their sizes are added, and not their squares.
"""

import math

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.observables.operators import Matrix, PauliSum
from escd_core.observables.pauli_table import from_dense
from escd_shared.arrays import Floats
from escd_shared.records import Shape

ENOUGH_MATCHES = 10

_WIDENING = {3: 1.381, 4: 1.228, 5: 1.149, 6: 1.101, 7: 1.068, 8: 1.045, 9: 1.028, 11: 1.0}
"""By degrees of freedom: what lets ±2 errors hold 93% of Student's distribution."""

_ONE_CIRCUIT_A_BASIS = 5
"""So few circuits, if no two measure the same term, are one measurement and not a series."""


def few_circuits(sizes: Floats, counts: Floats, circuits: int) -> tuple[float, bool]:
    """The factor that an error from the scatter of circuits needs, and whether none is enough.

    `counts` has a row for each term, with its matches in each circuit or group of circuits.
    """
    measured = counts.any(axis=1)
    sizes, counts = sizes[measured], counts[measured]
    # Kish's effective number, since a small circuit says little.
    each = counts.sum(axis=1) ** 2 / (counts**2).sum(axis=1)
    if not len(each) or (circuits <= _ONE_CIRCUIT_A_BASIS and each.max() == 1):
        return 1.0, False
    # As if all terms wandered together, which leaves the fewest degrees of freedom.
    freedom = 1 / np.average(1 / np.maximum(each - 1, 0.5), weights=sizes**2 / each)
    factor = np.interp(freedom, list(_WIDENING), list(_WIDENING.values()))
    return float(factor), bool(freedom < 2.9)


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
