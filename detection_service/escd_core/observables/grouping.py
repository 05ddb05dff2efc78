"""Bounding a large Pauli sum through small pieces of it."""

from collections.abc import Callable

from escd_core.observables import pauli_table
from escd_core.observables.operators import PauliSum, Term
from escd_shared.arrays import Floats

SMALL_SUPPORT = 6
"""A sum on this many qubits is bounded exactly, as one piece."""

_GROUP_SUPPORT = 4


def range_by_groups(
    operator: PauliSum,
    extremes_of_table: Callable[[Floats], Floats],
    size_of_term: Callable[[Term], float],
) -> tuple[float, float]:
    """Add up each group's least and greatest value. A lone term takes plus or minus its size."""
    lowest = highest = 0.0
    for qubits, terms in _groups(operator):
        if len(terms) > 1 and len(qubits) <= SMALL_SUPPORT:
            values = extremes_of_table(pauli_table.from_terms(terms, sorted(qubits)))
            lowest, highest = lowest + float(values.min()), highest + float(values.max())
        else:
            size = sum(abs(coefficient) * size_of_term(term) for term, coefficient in terms.items())
            lowest, highest = lowest - size, highest + size
    return lowest, highest


def _groups(operator: PauliSum) -> list[tuple[set[int], dict[Term, float]]]:
    if len(operator.terms) == 1 or len(operator.qubits) <= SMALL_SUPPORT:
        return [(set(operator.qubits), operator.terms)]
    groups: list[tuple[set[int], dict[Term, float]]] = []
    latest_on: dict[int, int] = {}
    group_of: dict[frozenset[int], int] = {}
    for term in sorted(operator.terms, key=len, reverse=True):
        support = frozenset(factor // 3 for factor in term)
        if support not in group_of:
            nearby = (latest_on[qubit] for qubit in sorted(support) if qubit in latest_on)
            fitting = (i for i in nearby if len(groups[i][0] | support) <= _GROUP_SUPPORT)
            group_of[support] = next(fitting, len(groups))
            if group_of[support] == len(groups):
                groups.append((set(), {}))
            latest_on.update(dict.fromkeys(support, group_of[support]))
        qubits, terms = groups[group_of[support]]
        qubits |= support
        terms[term] = operator.terms[term]
    return groups
