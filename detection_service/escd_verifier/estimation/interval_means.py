"""Observables' means over one interval of rounds after another, for curves."""

from collections.abc import Sequence

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.records import Shape
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.matched_means import matchable_terms, matches_in
from escd_verifier.estimation.matches import Terms
from escd_verifier.estimation.purity_means import PurityMean
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import Purity

_NEGLIGIBLE = 0.05
"""Terms that were never matched count as 0 if they hold no more of the coefficients than this."""


class IntervalMeans:
    """Matched means where there are any. A term that an interval never matched keeps its last."""

    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        sums = [matchable_terms(each, shape) for each in observables]
        self._constants = np.array([each.operator.constant for each in observables])
        self._terms = terms = Terms.of([each for each in sums if each is not None])
        self._owners = np.flatnonzero([each is not None for each in sums])[terms.sums]
        operators = dict(enumerate(each.operator for each in observables))
        self._purities = {i: each for i, each in operators.items() if isinstance(each, Purity)}
        self._shots = shape.shots_per_setting
        self._others = np.flatnonzero(
            [s is None and i not in self._purities for i, s in enumerate(sums)]
        )
        others = [observables[index] for index in self._others.tolist()]
        self._estimator = Estimator(others, shape, centred=True) if others else None
        self._latest = np.full(len(terms.sums), np.nan)
        self._begin()

    def add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        for _, found in matches_in(self._terms, snapshots, start, stop):
            counts = np.diff(found.ends)
            self._totals[counts > 0] += np.add.reduceat(found.values, found.ends[:-1][counts > 0])
            self._counts += counts
        if estimator := self._estimator:
            for first in range(start, stop, estimator.rounds_at_once):
                end = min(first + estimator.rounds_at_once, stop)
                self._other_totals += estimator.traceless(snapshots, first, end).sum(axis=1)
        for mean in self._purity_means.values():
            mean.add(snapshots.records[start * self._shots : stop * self._shots])
        self.rounds += stop - start

    def take(self) -> Floats:
        """Of the rounds added since the last call; NaN for what has never been measured.

        A sum's mean can leave its spectrum. Clipping it here would bias any average of several.
        """
        np.divide(self._totals, self._counts, out=self._latest, where=self._counts > 0)
        unknown, sizes = np.isnan(self._latest), np.abs(self._terms.coefficients)
        means = self._added(np.where(unknown, 0, self._latest))
        means[self._added(sizes * unknown) > _NEGLIGIBLE * self._added(sizes)] = np.nan
        means[self._others] = self._other_totals / self.rounds
        means += self._constants
        for index, mean in self._purity_means.items():
            means[index] = mean.mean_and_variance()[0] if mean.is_known else np.nan
        self._begin()
        return means

    def _begin(self) -> None:
        self.rounds = 0
        self._totals, self._counts = np.zeros((2, len(self._owners)))
        self._purity_means = {i: PurityMean(p, self._shots) for i, p in self._purities.items()}
        self._other_totals = np.zeros(len(self._others))

    def _added(self, by_term: Floats) -> Floats:
        return np.bincount(self._owners, by_term, len(self._constants)).astype(float)
