"""What a scan looks at when it is given no observables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from escd_core import limits
from escd_core.means.term_counts import TermCounts
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.code_rates import rates_of
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum, Term
from escd_core.observables.paulis import label_of
from escd_core.reports import wording
from escd_core.scan.saved import Saved
from escd_shared.ensembles import local

QUBITS, PAIRS, PARITIES, MEANS = "qubits", "pairs", "parities", "means"
"""Each observable's `field` says which it is among."""

_SHARES = {QUBITS: 0.6, PAIRS: 0.17, PARITIES: 0.03, MEANS: 0.2}
_ALL_PAIRS_UP_TO, _FOR_SIGNS = 12, 256

_RANDOM_PARITIES_UP_TO = 6
"""Random settings hardly ever measure the parity of more qubits."""


def everything(saved: Saved) -> tuple[list[Observable], list[str]]:
    """Each qubit, pair, parity and mean, in the bases that were measured; and any warning."""
    if code := saved.layout.code:
        *rows, mean = rates_of(code)
        return [*rows, replace(mean, weight=len(rows) / 4)], []
    factors = [(3 * q + np.flatnonzero(own)).tolist() for q, own in enumerate(saved.measured.T)]
    singles: list[Term] = [(factor,) for own in factors for factor in own]
    pairs: list[Term] = [term for a, b in _pairs(saved) for term in product(factors[a], factors[b])]
    warnings, parities = [], _parities(saved)
    if len(singles) + len(pairs) > limits.OBSERVABLES:
        pairs, warnings = [], ["the pairs are too many to scan, so they were left out"]
    width = saved.layout.first_logical or saved.shape.qubits
    means = [
        (basis, qubits)
        for basis, own in enumerate(saved.measured if saved.random else saved.together)
        if len(qubits := np.flatnonzero(own[:width]).tolist()) > 1
        and saved.shape.ensemble == "local"
    ]
    found = [
        _observable(saved, label_of(term), {term: 1.0}, field, len(terms))
        for field, terms in ((QUBITS, singles), (PAIRS, pairs))
        for term in terms
    ]
    found += [
        _observable(saved, n, {term: 1.0}, PARITIES, len(parities)) for n, term in parities.items()
    ]
    for basis, qubits in means:
        some = f" on {len(qubits)} qubits" if len(qubits) < width else ""
        terms = _signed(saved, [(3 * qubit + basis,) for qubit in qubits])
        name = f"{'signed ' if min(terms.values()) < 0 else ''}mean {'XYZ'[basis]}{some}"
        found.append(_observable(saved, name, terms, MEANS, len(means)))
    return found, warnings


def rounds_for_signs(saved: Saved) -> int:
    """A mean's signs come from these first rounds, so it leaves them out."""
    enough = _FOR_SIGNS if saved.random else math.ceil(_FOR_SIGNS / saved.shape.shots_per_setting)
    return min(saved.rounds // 16, enough)


def _signed(saved: Saved, terms: list[Term]) -> dict[Term, float]:
    """Each qubit by its usual reading, so that errors do not cancel in their mean."""
    counts = TermCounts([PauliSum(0.0, dict.fromkeys(terms, 1.0))], saved.shape.shots_per_setting)
    for records in saved.read(0, rounds_for_signs(saved)):
        counts.add(Snapshots(records), range(records.rounds))
    return dict(zip(terms, (counts.signs() / len(terms)).tolist(), strict=True))


def _pairs(saved: Saved) -> Sequence[tuple[int, ...]]:
    layout, qubits = saved.layout, saved.shape.qubits
    few = (own for own in layout.columns_by_circuit(qubits) if len(own) <= _ALL_PAIRS_UP_TO)
    return sorted({*layout.neighbours(qubits), *(p for own in few for p in combinations(own, 2))})


def _parities(saved: Saved) -> dict[str, Term]:
    """Of each whole circuit, by name: in one basis, and in the first settings that were chosen."""
    found = {}
    for columns in saved.layout.columns_by_circuit(saved.shape.qubits):
        if len(columns) < 3 or (saved.random and len(columns) > _RANDOM_PARITIES_UP_TO):
            continue
        alike = [(b,) * len(columns) for b in range(3) if saved.measured[b, columns].all()]
        chosen = () if saved.random else saved.first_settings[:, columns].tolist()
        for bases in dict.fromkeys([*alike, *map(tuple, chosen)]):
            if max(bases) <= local.Z:
                letters = "".join("XYZ"[basis] for basis in bases[::-1])
                label = letters[0] if len(set(letters)) == 1 else letters
                name = wording.parity(label, saved.layout.locate(columns[0])[0])
                found[name] = tuple(3 * q + b for q, b in zip(columns, bases, strict=True))
    return found


def _observable(
    saved: Saved, name: str, terms: dict[Term, float], field: str, among: int
) -> Observable:
    operator = PauliSum(0.0, terms)
    return Observable(
        name,
        operator,
        "mean" if field == MEANS else "pauli",
        *(None, None, None, None),
        _SHARES[field] / among,
        field,
        wording.label(operator.qubits, saved.layout) if field in (QUBITS, PAIRS) else None,
        saved.layout.detectors and field in (QUBITS, MEANS) and min(terms)[0] % 3 == local.Z,
    )
