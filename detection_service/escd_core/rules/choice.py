"""Which rules watch an observable, and with what share of its weight.

Stored states rest on this choice: a change to it needs a step in `monitor/migration.py`.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import cache

from escd_core.betting.sides import Side
from escd_core.means.matched_means import matchable_terms
from escd_core.measurement.estimator import measurable
from escd_core.measurement.purity import require_local
from escd_core.observables.expansion import shared_basis
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_core.rules.centred import CentredRule, can_centre
from escd_core.rules.code import CodeBursts, CodeRates
from escd_core.rules.matched import MatchedPaulis, MatchedSums
from escd_core.rules.mean import MatchedBursts, MeanRule, SampledBursts, can_show_bursts
from escd_core.rules.pooled import PooledRule
from escd_core.rules.purity import PurityRule
from escd_core.rules.rule import Options, Rule
from escd_core.rules.shadow import ShadowRule

RULES = (
    *(ShadowRule, CentredRule, MatchedPaulis, MatchedSums, PurityRule, MeanRule),
    *(SampledBursts, MatchedBursts, PooledRule, CodeRates, CodeBursts),
)
"""In the order of their saved states."""

_MATCHABLE_QUBITS = 8
"""Random settings match a sum on more qubits too seldom to be worth a share."""

_BURSTS = 0.25
"""Their share of a mean's weight."""


def build_rules(
    observables: Sequence[Observable], sides: Sequence[Side], options: Options, *, bursts: bool
) -> list[Rule]:
    """Without `bursts`, it has only the rules that give intervals."""
    shares_of = cache(lambda index: _shares(observables[index], options))
    shares: dict[type[Rule], dict[int, float]] = defaultdict(dict)
    for number, side in enumerate(sides):
        own, observable = shares_of(side.observable), observables[side.observable]
        # A recovery must last, so a reverse side does not bet on bursts.
        if bursts and not side.reverse and (brief := _rule_for_bursts(observable, own)):
            own = {rule: share * (1 - _BURSTS) for rule, share in own.items()} | {brief: _BURSTS}
        for rule, share in own.items():
            shares[rule][number] = share
    return [rule(observables, sides, shares[rule], options) for rule in RULES if shares[rule]]


def _rule_for_bursts(observable: Observable, rules: Container[type[Rule]]) -> type[Rule] | None:
    if not can_show_bursts(observable):
        return None
    if CodeRates in rules:
        return CodeBursts
    return SampledBursts if MeanRule in rules else MatchedBursts if MatchedSums in rules else None


def _shares(observable: Observable, options: Options) -> dict[type[Rule], float]:
    """Where another rule may lose, the shadow keeps half, which costs ln 2 of the evidence."""
    shape = options.shape
    if isinstance(observable.operator, Purity):
        require_local(observable, shape)
        return {PurityRule: 1.0}
    if options.evidence == "shadow":
        return {ShadowRule: 1.0}
    if observable.in_code:
        return {CodeRates: 1.0}
    if options.random_settings and not observable.is_optional:
        measurable(observable, shape)
    # Under the joint ensemble, a fidelity is worth writing out only if it is a single Pauli.
    expanded = shape.ensemble == "local" or observable.stabilizer_state is None
    terms = observable.pauli_sum if expanded or len(observable.operator.qubits) == 1 else None
    if terms is not None and len(terms.terms) == 1:
        return {MatchedPaulis: 1.0}
    one_basis = terms is not None and shape.ensemble == "local" and shared_basis(terms)
    if not options.random_settings:
        if one_basis and observable.is_optional:
            return {MatchedSums: 1.0}
        if one_basis:
            # Its terms may be measured in different rounds all the same.
            return {MatchedSums: 0.8, PooledRule: 0.2}
        if matchable_terms(observable, shape):
            return {PooledRule: 1.0}
    if one_basis and observable.form == "mean":
        return {MeanRule: 1.0}
    if one_basis and len(observable.operator.qubits) <= _MATCHABLE_QUBITS:
        return {ShadowRule: 0.5, CentredRule: 0.3, MatchedSums: 0.2}
    if can_centre(observable, shape):
        return {ShadowRule: 0.5, CentredRule: 0.5}
    return {ShadowRule: 1.0}
