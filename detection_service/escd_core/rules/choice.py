"""Which rules watch an observable, and with what share of its weight.

Stored states rest on this choice: a change to it needs a step in `monitor/migration.py`.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from escd_core.betting.sides import Side
from escd_core.measurement.estimator import measurable
from escd_core.measurement.purity import require_possible
from escd_core.observables.expansion import shared_basis
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_core.rules.centred import CentredRule, can_centre
from escd_core.rules.clipped import ClippedRule, can_clip
from escd_core.rules.matched import MatchedPaulis, MatchedSums
from escd_core.rules.mean import MeanRule
from escd_core.rules.purity import PurityRule
from escd_core.rules.rule import Options, Rule
from escd_core.rules.shadow import ShadowRule

RULES = (ShadowRule, CentredRule, MatchedPaulis, MatchedSums, PurityRule, MeanRule, ClippedRule)
"""In the order of their saved states."""

_MATCHABLE_QUBITS = 8
"""Random settings match a sum on more qubits too seldom to be worth a share."""


def build_rules(
    observables: Sequence[Observable], sides: Sequence[Side], options: Options
) -> list[Rule]:
    shares_of = cache(lambda index: _shares(observables[index], options))
    shares: dict[type[Rule], dict[int, float]] = defaultdict(dict)
    for number, side in enumerate(sides):
        own = shares_of(side.observable)
        recovers = side.reverse and side.sign > 0
        if recovers and can_clip(observables[side.observable], options):
            own = {rule: share / 2 for rule, share in own.items()} | {ClippedRule: 0.5}
        for rule, share in own.items():
            shares[rule][number] = share
    return [rule(observables, sides, shares[rule], options) for rule in RULES if shares[rule]]


def _shares(observable: Observable, options: Options) -> dict[type[Rule], float]:
    """Where another rule may lose, the shadow keeps half, which costs ln 2 of the evidence."""
    shape = options.shape
    if isinstance(observable.operator, Purity):
        require_possible(observable, shape, options.random_settings)
        return {PurityRule: 1.0}
    if options.evidence == "shadow":
        return {ShadowRule: 1.0}
    if options.random_settings:
        measurable(observable, shape)
    # Under the joint ensemble, a fidelity is worth writing out only if it is a single Pauli.
    expanded = shape.ensemble == "local" or observable.stabilizer_state is None
    terms = observable.pauli_sum if expanded or len(observable.operator.qubits) == 1 else None
    if terms is not None and len(terms.terms) == 1:
        return {MatchedPaulis: 1.0}
    if terms is not None and shape.ensemble == "local" and shared_basis(terms):
        if not options.random_settings:
            return {MatchedSums: 1.0}
        if observable.form == "mean":
            return {MeanRule: 1.0}
        if len(terms.qubits) <= _MATCHABLE_QUBITS:
            return {ShadowRule: 0.5, CentredRule: 0.3, MatchedSums: 0.2}
    if can_centre(observable, shape):
        return {ShadowRule: 0.5, CentredRule: 0.5}
    return {ShadowRule: 1.0}
