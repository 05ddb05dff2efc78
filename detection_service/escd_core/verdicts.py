"""Whether an observable is within its range, from an interval that holds at any sample size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from escd_core.betting.intervals import chernoff
from escd_core.means import block_sums
from escd_core.means.estimate import Estimate, Verdict
from escd_core.means.matched_means import matchable_terms
from escd_core.measurement.blocks import block_ends, edges_of
from escd_core.measurement.estimator import measurable
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.expansion import shared_basis
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape

if TYPE_CHECKING:
    from escd_core.baselines.tally import Tally

_ROUNDING = 1e-12


def gains_from_random_settings(observable: Observable, shape: Shape) -> bool:
    terms = matchable_terms(observable, shape)
    return observable.has_range and (terms is None or len(terms.terms) > 1)


class Verdicts:
    """All the intervals hold at once, except with the chance `risk`.

    One interval comes from the shots of the terms. Where a monitor's rules can give a second one,
    from whole rounds, the two share the risk and the result is what they have in common. If they
    have nothing in common, the device was not as one of them assumes, and nothing is decided.
    """

    def __init__(
        self, observables: Sequence[Observable], shape: Shape, risk: float, *, random: bool
    ) -> None:
        self._observables, self._shape, self._random = observables, shape, random
        self._ranged = ranged = [each for each in observables if each.has_range]
        sums = [matchable_terms(each, shape) for each in ranged]
        self._sums = [terms or PauliSum(0.0, {}) for terms in sums]
        self._terms = Terms.of(self._sums)
        self._by_block, self._by_circuit = np.zeros((2, len(self._terms.sums), block_sums.WIDTH))
        self._has_terms = np.array([terms is not None for terms in sums], bool)
        self._by_rounds = np.array([_has_rules(each, shape, random) for each in ranged], bool)
        self._risks = risk / (2 * len(ranged) * (1 + (self._has_terms & self._by_rounds)))
        self._tally = self._new_tally() if self._by_rounds.any() else None
        self._moments = self._tally.empty() if self._tally else []
        self._rounds = 0
        self._unpaired: Records | None = None

    def add(self, snapshots: Snapshots) -> None:
        records, snapshots = snapshots.records, snapshots.following(None, self._rounds)
        self._rounds += records.rounds
        if self._ranged and records.rounds:
            self._add_terms(snapshots)
        if self._tally is None:
            return
        for start in range(0, records.rounds, self._tally.rounds_at_once):
            stop = min(start + self._tally.rounds_at_once, records.rounds)
            own = snapshots.following(self._unpaired)
            self._tally.add(own, start, stop, self._moments)
            self._unpaired = own.left_unpaired(start, stop) if snapshots.shots == 1 else None

    def given_to(self, estimates: Sequence[Estimate], *, random: bool) -> list[Estimate]:
        """Unless `random`, it passes over what it has gathered as if the settings were."""
        if not self._ranged:
            return list(estimates)
        low, high = np.where(self._has_terms, self._by_terms(), [[-np.inf], [np.inf]])
        if self._tally and (random or not self._random):
            own = self._by_rounds
            _, least, most = self._tally.intervals(self._moments, self._risks[own])
            low[own], high[own] = np.fmax(low[own], least), np.fmin(high[own], most)
        ends = dict(zip(self._ranged, np.transpose([low, high]).tolist(), strict=True))
        return [
            _judged(each, estimate, *ends[each]) if each in ends else estimate
            for each, estimate in zip(self._observables, estimates, strict=True)
        ]

    def _add_terms(self, snapshots: Snapshots) -> None:
        records = snapshots.records
        blocks = edges_of(block_ends(snapshots, 0, records.rounds))
        starts = np.zeros(0, np.int64) if records.boundaries is None else records.boundaries
        circuits = np.concatenate([[0], starts // snapshots.shots, [records.rounds]])
        tallies = (self._by_block, blocks), (self._by_circuit, circuits)
        block_sums.add_terms(self._terms, snapshots, range(records.rounds), *tallies)

    def _new_tally(self) -> "Tally":
        # The rules take long to load, and a Pauli needs none.
        from escd_core.baselines.tally import Tally
        from escd_core.rules.rule import Options

        own = [each for each, flag in zip(self._ranged, self._by_rounds, strict=True) if flag]
        return Tally(own, Options(self._shape, 1e-9, False, "mixture", "auto", self._random))

    def _by_terms(self) -> Floats:
        """Terms on the same qubits are never in one local round, so their shots can be pooled.

        A pool is as certain as one Pauli with Σ|c| / max(|c|/n) shots. A term's shots count
        for what they are worth, given its scatter between blocks and between circuits.
        """
        terms, (shots, totals) = self._terms, self._by_block.T[:2]
        pools: dict[object, int] = {}
        listed = ((row, term) for row, each in enumerate(self._sums) for term in each.terms)
        keys = (
            (row, *(factor // 3 for factor in term)) if pooled else (row, term)
            for (row, term), pooled in zip(
                listed, (shots > 0) & (self._shape.ensemble == "local"), strict=True
            )
        )
        pool = np.array([pools.setdefault(key, len(pools)) for key in keys], np.int64)
        owner = np.zeros(len(pools), np.int64)
        owner[pool] = terms.sums
        risks = (self._risks / np.bincount(owner, minlength=len(self._sums)).clip(1))[owner]
        sums = self._by_block, self._by_circuit
        excess = np.maximum(*(block_sums.excess_scatter(each, risks[pool]) for each in sums))
        means, shots = totals / shots.clip(1), shots / excess
        sizes = np.bincount(pool, np.abs(terms.coefficients)).astype(float)
        count = np.full(len(pools), np.inf)
        np.minimum.at(count, pool, shots * sizes[pool] / np.abs(terms.coefficients))
        moments = np.stack([count, count * np.bincount(pool, means), count], axis=1)
        ends = (s * chernoff(np.full_like(count, s), sizes, moments, risks) for s in (1, -1))
        return np.array([np.bincount(owner, each, len(self._sums)) for each in ends])


def _has_rules(observable: Observable, shape: Shape, random: bool) -> bool:
    if not gains_from_random_settings(observable, shape):
        return False
    terms = matchable_terms(observable, shape)
    if not random:
        return shape.ensemble == "local" and terms is not None and bool(shared_basis(terms))
    try:
        return terms is None or bool(measurable(observable, shape))
    except InputError:
        return False


def _judged(observable: Observable, estimate: Estimate, low: float, high: float) -> Estimate:
    least, most = observable.possible
    agree, (low, high) = low <= high + _ROUNDING * (most - least), sorted((low, high))
    if observable.correction is not None:
        margin = observable.correction.margin_at(max(-least, most))
        low, high = low - margin, high + margin
    constant = observable.operator.constant
    low, high = (constant + min(max(end, least), most) for end in (low, high))
    slack = _ROUNDING * (most - least + abs(constant))
    floor = -np.inf if observable.min is None else observable.min - slack
    ceiling = np.inf if observable.max is None else observable.max + slack
    verdict: Verdict = "undecided"
    if agree and floor <= low and high <= ceiling:
        verdict = "met"
    elif agree and (high < floor or low > ceiling):
        verdict = "violated"
    return replace(estimate, low=low, high=high, verdict=verdict)
