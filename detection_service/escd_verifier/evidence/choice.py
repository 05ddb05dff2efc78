"""Which rules watch an observable, and with what share of its weight.

Stored states rest on this choice: a change to it needs a new version of the checkpoint.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from escd_shared.records import Shape
from escd_verifier.estimation.estimator import measurable
from escd_verifier.estimation.purity import require_possible
from escd_verifier.evidence.centred import can_centre, centred_rule
from escd_verifier.evidence.matched import matched_rule
from escd_verifier.evidence.purity import purity_rule
from escd_verifier.evidence.rule import Options, Rule
from escd_verifier.evidence.shadow import shadow_bounds, shadow_rule
from escd_verifier.evidence.sides import Side
from escd_verifier.observables.expansion import shared_basis
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import Purity

_MATCHABLE_QUBITS = 8
"""Random settings match a sum on more qubits too seldom to be worth a share."""


def build_rules(
    observables: Sequence[Observable],
    sides: Sequence[Side],
    options: Options,
    *,
    evidence: str,
    random_settings: bool,
) -> list[Rule]:
    @cache
    def shares_of(index: int) -> dict[str, float]:
        if isinstance(observables[index].operator, Purity):
            require_possible(observables[index], options.shape, random_settings)
            return {"purity": 1.0}
        if evidence == "shadow":
            return {"shadow": 1.0}
        return _shares(observables[index], options.shape, random_settings)

    shares: dict[str, dict[int, float]] = defaultdict(dict)
    for number, side in enumerate(sides):
        for name, share in shares_of(side.observable).items():
            shares[name][number] = share
    shadowed = dict.fromkeys(sides[number].observable for number in shares["shadow"])
    bounds = {index: shadow_bounds(observables[index], options.shape) for index in shadowed}
    return [
        *(
            build(observables, sides, shares[name], bounds, options)
            for name, build in (("shadow", shadow_rule), ("centred", centred_rule))
            if shares[name]
        ),
        *(
            build(observables, sides, shares[name], options)
            for name, build in (
                ("pauli", matched_rule),
                ("sum", matched_rule),
                ("purity", purity_rule),
            )
            if shares[name]
        ),
    ]


def _shares(observable: Observable, shape: Shape, random_settings: bool) -> dict[str, float]:
    """Where another rule may lose, the shadow keeps half, which costs ln 2 of the evidence."""
    if random_settings:
        measurable(observable, shape)
    # Under the joint ensemble, a fidelity is worth writing out only if it is a single Pauli.
    expanded = shape.ensemble == "local" or observable.stabilizer_state is None
    terms = observable.pauli_sum if expanded or len(observable.operator.qubits) == 1 else None
    if terms is not None and len(terms.terms) == 1:
        return {"pauli": 1.0}
    if terms is not None and shape.ensemble == "local" and shared_basis(terms):
        if not random_settings:
            return {"sum": 1.0}
        if len(terms.qubits) <= _MATCHABLE_QUBITS:
            return {"shadow": 0.5, "centred": 0.3, "sum": 0.2}
    return {"shadow": 0.5, "centred": 0.5} if can_centre(observable, shape) else {"shadow": 1.0}
