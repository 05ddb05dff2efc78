"""What a scan looks at when it is given no observables."""

from collections.abc import Sequence
from itertools import accumulate, combinations, pairwise, product

import numpy as np

from escd_core import limits
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum, Term
from escd_core.observables.paulis import label_of
from escd_core.reports import wording
from escd_core.scan.saved import Saved
from escd_shared.ensembles import local

QUBITS, PAIRS, MEANS = "qubits", "pairs", "means"
"""Each observable's `field` says which it is among."""

_SHARES = {QUBITS: 0.6, PAIRS: 0.2, MEANS: 0.2}
_ALL_PAIRS_UP_TO = 12


def everything(saved: Saved) -> tuple[list[Observable], list[str]]:
    """Each qubit, each pair and the means, in the bases that were measured; and any warning."""
    factors = [(3 * q + np.flatnonzero(own)).tolist() for q, own in enumerate(saved.measured.T)]
    singles: list[Term] = [(factor,) for own in factors for factor in own]
    pairs: list[Term] = [term for a, b in _pairs(saved) for term in product(factors[a], factors[b])]
    warnings = []
    if len(singles) + len(pairs) > limits.OBSERVABLES:
        pairs, warnings = [], ["the coupled pairs are too many to scan, so they were left out"]
    means = [
        (basis, qubits)
        for basis, own in enumerate(saved.measured if saved.random else saved.together)
        if len(qubits := np.flatnonzero(own).tolist()) > 1 and saved.shape.ensemble == "local"
    ]
    found = [
        _observable(saved, label_of(term), [term], field, len(terms))
        for field, terms in ((QUBITS, singles), (PAIRS, pairs))
        for term in terms
    ]
    for basis, qubits in means:
        some = f" on {len(qubits)} qubits" if len(qubits) < saved.shape.qubits else ""
        own: list[Term] = [(3 * qubit + basis,) for qubit in qubits]
        found.append(_observable(saved, f"mean {'XYZ'[basis]}{some}", own, MEANS, len(means)))
    return found, warnings


def _pairs(saved: Saved) -> Sequence[tuple[int, ...]]:
    widths = [each.bits for each in saved.layout.circuits] or [saved.shape.qubits]
    circuits = [range(a, b) for a, b in pairwise(accumulate(widths, initial=0))]
    few = (
        pair for own in circuits if len(own) <= _ALL_PAIRS_UP_TO for pair in combinations(own, 2)
    )
    return sorted({*saved.layout.couplings, *few})


def _observable(saved: Saved, name: str, terms: list[Term], field: str, among: int) -> Observable:
    operator = PauliSum(0.0, dict.fromkeys(terms, 1 / len(terms)))
    return Observable(
        name,
        operator,
        "mean" if field == MEANS else "pauli",
        *(None, None, None, None),
        _SHARES[field] / among,
        field,
        None if field == MEANS else wording.label(operator.qubits, saved.layout),
        saved.layout.detectors and field != PAIRS and terms[0][0] % 3 == local.Z,
    )
