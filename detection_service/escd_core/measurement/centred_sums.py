"""Centred estimates of Pauli sums, and the references that they are centred on.

With a fixed guess m for each term's value, a sum's estimate is Σ c·(m + rarity·[matched]·(s − m)),
where s is the round's mean outcome. Under random settings that is unbiased in every state, and the
better the guess, the less it depends on which terms happened to match.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escd_core.measurement.bounds import Bounds
from escd_core.measurement.local_bounds import ENUMERATED_QUBITS, ESTIMATES
from escd_core.measurement.matches import Rounds, find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables import pauli_table
from escd_core.observables.grouping import SMALL_SUPPORT
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_core.observables.pauli_table import on_each_qubit
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_shared.records import Shape

_SAME = 1e-9
_NEGLIGIBLE = 0.005


@dataclass(frozen=True, eq=False)
class Reference:
    means: Floats
    """The m of each term."""

    bounds: Bounds
    """On the centred estimate. No variance is proved, so it takes safe bets only."""


def distinct(references: Sequence[Reference]) -> list[Reference]:
    """Without any that is the same as an earlier one, or as the shadow."""
    kept: list[Reference] = []
    for each in references:
        earlier = [np.zeros(1), *(other.means for other in kept)]
        if all(np.abs(each.means - means).max() > _SAME for means in earlier):
            kept.append(each)
    return kept


class References:
    """The references for one observable, whose shadow estimate has the bounds `shadow`.

    An `end` is +1 for the top of its spectrum and −1 for the bottom.
    """

    def __init__(self, observable: Observable, shape: Shape, shadow: Bounds) -> None:
        assert observable.pauli_sum is not None
        self.operator = observable.pauli_sum
        self._shape, self._shadow = shape, shadow
        terms = Terms.of([self.operator])
        self._coefficients, self._rarity = terms.coefficients, terms.rarity(shape)
        most = SMALL_SUPPORT if isinstance(observable.operator, PauliSum) else ENUMERATED_QUBITS
        self._small = len(self.operator.qubits) <= most and observable.stabilizer_state is None
        self._eigenstates: dict[int, Reference] = {}

    def at_end(self, end: int) -> list[Reference]:
        return [self._extremes(end), self._eigenstate(end)]

    def with_value(self, value: float) -> Reference:
        """The extreme state on that side of 0, with as much white noise as gives it `value`.

        Its estimate is a weighted mean of the extreme state's and the shadow's, as is its range.
        """
        pure, shadow = self._eigenstate(1 if value >= 0 else -1), self._shadow
        share = min(value / float(self._coefficients @ pure.means), 1)
        lowest = share * pure.bounds.lowest + (1 - share) * shadow.lowest
        highest = share * pure.bounds.highest + (1 - share) * shadow.highest
        return self._reference(share * pure.means, lowest, highest)

    def variance(self, reference: Reference, value: float) -> float:
        """For planning: of one round, in the state `with_value`, if terms were uncorrelated."""
        means = self.with_value(value).means
        missed, noise = (means - reference.means) ** 2, np.maximum(1 - means**2, 0)
        each = (self._rarity - 1) * missed + self._rarity * noise / self._shape.shots_per_setting
        # A tiny heavy term has a vast variance, but can hide no more of a change than its size.
        heaviest_first = np.argsort(-self._rarity, kind="stable")
        sizes = np.abs(self._coefficients[heaviest_first]).cumsum()
        each[heaviest_first[sizes < _NEGLIGIBLE * sizes[-1]]] = 0
        return float(self._coefficients**2 @ each)

    def _extremes(self, end: int) -> Reference:
        """Each term at its own extreme, whether or not one state has them all."""
        return self._bounded(end * np.sign(self._coefficients))

    def _eigenstate(self, end: int) -> Reference:
        if end not in self._eigenstates:
            self._eigenstates[end] = self._diagonalised(end) if self._small else self._extremes(end)
        return self._eigenstates[end]

    def _diagonalised(self, end: int) -> Reference:
        """Mixed over the whole extreme eigenspace, so that no solver's choice of basis matters."""
        qubits = self.operator.qubits
        table = pauli_table.from_terms(self.operator.terms, qubits)
        values, vectors = np.linalg.eigh(end * pauli_table.to_matrix(table))
        space = vectors[:, values >= values[-1] - _SAME * np.ptp(values)]
        means = pauli_table.traceless_from_matrix(space @ space.conj().T) * len(space)
        means /= space.shape[1]
        own = means[pauli_table.positions(self.operator.terms, qubits)]
        if self._shape.ensemble == "joint":
            return self._bounded(own)
        every = on_each_qubit(ESTIMATES, table) - on_each_qubit(np.abs(ESTIMATES), table * means)
        centre = float(table @ means)
        return self._reference(own, centre + float(every.min()), centre + float(every.max()))

    def _bounded(self, means: Floats) -> Reference:
        """By the better of two ranges: term by term, and the shadow's less what centring takes."""
        guess = self._coefficients * means
        size, taken = self._rarity * np.abs(self._coefficients), self._rarity * guess
        lowest = max(np.minimum(-size - taken, 0).sum(), self._shadow.lowest - taken.clip(0).sum())
        highest = min((size - taken).clip(0).sum(), self._shadow.highest + (-taken).clip(0).sum())
        return self._reference(means, float(guess.sum() + lowest), float(guess.sum() + highest))

    def _reference(self, means: Floats, lowest: float, highest: float) -> Reference:
        return Reference(means, Bounds(lowest, highest, math.inf, self._shadow.typical_variance))


class CentredSums:
    """Each of `centred` is a row of the output, the index of one of `sums`, and its reference."""

    def __init__(
        self, sums: Sequence[PauliSum], centred: Sequence[tuple[int, int, Reference]], shape: Shape
    ) -> None:
        self._terms = terms = Terms.of(sums)
        self._rarity = terms.rarity(shape)
        starts = np.searchsorted(terms.sums, np.arange(len(sums) + 1))
        self._spans = np.array([(row, starts[i], starts[i + 1]) for row, i, _ in centred], np.int64)
        self._means = np.concatenate([reference.means for _, _, reference in centred])

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        terms = self._terms
        for first in range(0, out.shape[1], terms.rounds_at_once):
            stop = min(first + terms.rounds_at_once, out.shape[1])
            found = find_matches(terms, snapshots, start + first, start + stop)
            matches = found.ends, found.rounds, found.values
            sizes = terms.coefficients, self._rarity, self._means
            _centre(*matches, self._spans, *sizes, first, stop, out)


@kernel
def _centre(
    ends: Integers,
    rounds: Rounds,
    values: Floats,
    spans: Integers,
    coefficients: Floats,
    rarity: Floats,
    means: Floats,
    first: int,
    stop: int,
    out: Floats,
) -> None:
    used = 0
    for row, first_term, stop_term in spans:
        estimates, centre = out[row, first:stop], 0.0
        for term in range(first_term, stop_term):
            guess = coefficients[term] * means[used]
            centre, used = centre + guess, used + 1
            for match in range(ends[term], ends[term + 1]):
                estimates[rounds[match]] += rarity[term] * (values[match] - guess)
        for at in range(len(estimates)):
            estimates[at] += centre
