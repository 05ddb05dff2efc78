"""A large Pauli sum in pieces: small ones that bound it, and those that one setting measures."""

from collections.abc import Callable

import numpy as np

from escd_core.observables import pauli_table
from escd_core.observables.operators import PauliSum, Term
from escd_shared.arrays import Bytes, Flags, Floats
from escd_shared.ensembles import local

SMALL_SUPPORT = 6
"""A sum on this many qubits is bounded exactly, as one piece."""

_GROUP_SUPPORT, _FREE = 4, local.NOT_MEASURED


def range_by_groups(
    operator: PauliSum,
    extremes_of_table: Callable[[Floats], Floats],
    size_of_term: Callable[[Term], float],
) -> tuple[float, float]:
    """Add up each group's least and greatest value. A lone term takes plus or minus its size."""
    if len(operator.terms) == 1:
        ((term, coefficient),) = operator.terms.items()
        size = abs(coefficient) * size_of_term(term)
        return -size, size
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
    if len(operator.qubits) <= SMALL_SUPPORT:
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


def groups_of(operator: PauliSum) -> tuple[Bytes, Flags]:
    """A few settings that together measure all its terms, and (settings, terms) what each measures.

    Each term joins the first setting that it fits, the largest term first. A setting has a basis
    for each of the operator's qubits in order, which is Z where no term needs another.
    """
    column = {qubit: place for place, qubit in enumerate(sorted(operator.qubits))}
    bases = np.full((len(operator.terms), len(column)), _FREE, np.uint8)
    for own, term in zip(bases, operator.terms, strict=True):
        own[[column[factor // 3] for factor in term]] = [factor % 3 for factor in term]
    settings, count = np.full_like(bases, _FREE), 0
    for own in bases[np.argsort(-np.abs(list(operator.terms.values())), kind="stable")]:
        used = np.flatnonzero(own != _FREE)
        there = settings[: count + 1, used]
        first = int(((there == own[used]) | (there == _FREE)).all(axis=1).argmax())
        settings[first, used], count = own[used], max(count, first + 1)
    settings = np.minimum(settings[:count], local.Z)
    return settings, np.array([((bases == s) | (bases == _FREE)).all(axis=1) for s in settings])
