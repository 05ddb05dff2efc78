"""Matched means: each Pauli term averaged over just the rounds that measured it.

They need no random settings, and leave out the noise of how often a term happened to match.
"""

import math
from collections.abc import Sequence

import numpy as np

from escd_core.means.coverage import ENOUGH_MATCHES, few_circuits
from escd_core.means.estimate import Estimate
from escd_core.means.moments import add_matches
from escd_core.means.term_counts import moments_of
from escd_core.measurement.counts import count_shots
from escd_core.measurement.matches import Rounds
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers
from escd_shared.records import Shape

_GROUPS, _FEWER_GROUPS, _MANY_TERMS = 251, 61, 10_000
"""For the jackknife. They are primes, so that settings which cycle still fall into every group."""

_JOINT_DENSE_QUBITS = 3


def matchable_terms(observable: Observable, shape: Shape) -> PauliSum | None:
    """None for a purity, or a state or matrix whose terms are too many or too seldom matched."""
    operator = observable.operator
    dense = not isinstance(operator, PauliSum) and len(operator.qubits) > _JOINT_DENSE_QUBITS
    return None if dense and shape.ensemble == "joint" else observable.pauli_sum


class MatchedMeans:
    """For observables that have `matchable_terms`."""

    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self._observables, self._shape = observables, shape
        self._terms = Terms.of([terms for each in observables if (terms := each.pauli_sum)])
        self._rounds = 0
        groups = _GROUPS if len(self._terms.sums) <= _MANY_TERMS else _FEWER_GROUPS
        self._moments = np.zeros((len(self._terms.sums), groups, 3))
        lone = len(self._terms.sums) == len(np.unique(self._terms.sums))
        self._by_counts = lone and shape.shots_per_setting == 1
        """Single shots of single terms need no jackknife over rounds. Their moments are kept as
        whole numbers, so that no rounding depends on batching."""
        scale = self._terms.coefficients if self._by_counts else np.ones(len(self._terms.sums))
        self._scale = scale[:, None, None] ** np.arange(3)

        self._circuits = 0
        self._by_circuit: Floats | None = None
        """As the moments, once the records have had the boundary of a circuit or a job."""

    def add(self, snapshots: Snapshots) -> None:
        records = snapshots.records
        groups, rounds = self._moments.shape[1], np.arange(records.rounds)
        tallies = [(self._moments, ((self._rounds + rounds) % groups).astype(np.int32))]
        starts = np.zeros(0, np.int64) if records.boundaries is None else records.boundaries
        if self._by_circuit is None and len(starts):
            self._by_circuit = np.zeros_like(self._moments)
            self._by_circuit[:, 0] = self._moments.sum(axis=1)
            self._circuits = int(self._rounds + starts[0] > 0)
        if self._by_circuit is not None:
            begun = np.searchsorted(starts, rounds * self._shape.shots_per_setting, side="right")
            own = (self._circuits - 1 + begun) % groups
            tallies.append((self._by_circuit, own.astype(np.int32)))
            self._circuits += len(starts)
        if self._by_counts:
            self._add_counts(snapshots, np.unique([0, *starts, records.rounds]), tallies)
        else:
            add_matches(self._terms, snapshots, range(records.rounds), *tallies)
        self._rounds += records.rounds

    def _add_counts(
        self, snapshots: Snapshots, edges: Integers, tallies: Sequence[tuple[Floats, Rounds]]
    ) -> None:
        counts = count_shots(self._terms, snapshots, edges)
        found = moments_of(counts, np.ones(1), 1)
        for moments, groups in tallies:
            np.add.at(moments.swapaxes(0, 1), groups[edges[:-1]], found.swapaxes(0, 1))

    def estimates(self) -> list[Estimate]:
        starts = np.searchsorted(self._terms.sums, np.arange(len(self._observables) + 1))
        return [
            self._estimate(each, np.arange(starts[index], starts[index + 1]))
            for index, each in enumerate(self._observables)
        ]

    def _estimate(self, observable: Observable, terms: Integers) -> Estimate:
        sizes = np.abs(self._terms.coefficients[terms])
        counts, totals, squares = (self._moments[terms] * self._scale[terms]).transpose(2, 0, 1)
        rounds = counts.sum(axis=1)
        means = totals.sum(axis=1) / np.maximum(rounds, 1)
        shots, few = rounds * self._shape.shots_per_setting, rounds < ENOUGH_MATCHES
        # Two made-up shots of each sign keep a run of equal outcomes from claiming certainty.
        binomial = (sizes**2 - (means * shots / (shots + 4)) ** 2) / (shots + 4)
        binomial[rounds == 0] = sizes[rounds == 0] ** 2
        if len(terms) == 1:
            scatter = (squares.sum() - rounds * means**2) / np.maximum(rounds**2 - rounds, 1)
            variance = max(binomial[0], scatter[0])
        else:
            least = np.where(few, binomial, 8 * (sizes / (shots + 4)) ** 2)
            variance = jackknife(totals, counts, means) + least.sum()
        stderr, warning = self._allowing_for_wander(terms, sizes, means, variance)
        # Terms that were seldom matched can all err the same way.
        if sizes[rounds == 0].sum() > stderr / 2:
            what = "this observable" if not rounds.any() else "some of its terms, which count as 0"
            warning = f"none of the {self._rounds} rounds measured {what}"
        elif np.sqrt(binomial[few]).sum() > stderr * 1.2:
            warning = (
                f"some of its terms were measured in fewer than {ENOUGH_MATCHES} rounds, so the "
                "true error may be far above the standard error"
            )
        mean = observable.operator.constant + float(np.clip(means.sum(), *observable.possible))
        return Estimate(observable.name, mean, stderr, self._rounds, warning, "matched")

    def _allowing_for_wander(
        self, terms: Integers, sizes: Floats, means: Floats, variance: float
    ) -> tuple[float, str | None]:
        """The standard error and a warning, given that a device wanders from circuit to circuit."""
        if self._by_circuit is not None and self._circuits > 1:
            counts, totals, _ = (self._by_circuit[terms] * self._scale[terms]).transpose(2, 0, 1)
            variance, circuits = max(variance, jackknife(totals, counts, means)), self._circuits
        elif self._shape.shots_per_setting > 1:
            counts, circuits = self._moments[terms, :, 0], self._rounds
        else:
            return math.sqrt(variance), None
        factor, too_few = few_circuits(sizes, counts, circuits)
        warning = (
            "too few circuits or jobs measured it to show how the device wanders between them, "
            "so the true error may be above the standard error"
        )
        return factor * math.sqrt(variance), warning if too_few else None


def jackknife(totals: Floats, counts: Floats, means: Floats) -> float:
    """The variance of a sum of means, from leaving out each group of rounds in turn."""
    rest = counts.sum(axis=1, keepdims=True) - counts
    shifts = np.where(rest > 0, (counts * means[:, None] - totals) / np.maximum(rest, 1), 0)
    return float(shifts.sum(axis=0).var() * (counts.shape[1] - 1))
