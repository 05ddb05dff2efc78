"""Observables' means over one stretch of rounds after another, for a trace."""

from collections.abc import Sequence

import numpy as np

from escd_core.means.matched_means import matchable_terms
from escd_core.means.moments import add_matches
from escd_core.means.purity_means import PurityMean
from escd_core.measurement.estimator import Estimator
from escd_core.measurement.events import values_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_shared.arrays import Floats
from escd_shared.records import Shape

_NEGLIGIBLE = 0.05
"""Terms that were never matched count as 0 if they hold no more of the coefficients than this."""


class TraceMeans:
    """Matched means where there are any. A term that a stretch never matched keeps its last."""

    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        sums = [None if each.in_code else matchable_terms(each, shape) for each in observables]
        self._in_code = {i: each.in_code for i, each in enumerate(observables) if each.in_code}
        self._constants = np.array([each.operator.constant for each in observables])
        self._terms = terms = Terms.of([each for each in sums if each is not None])
        self._owners = np.flatnonzero([each is not None for each in sums])[terms.sums]
        operators = dict(enumerate(each.operator for each in observables))
        self._purities = {i: each for i, each in operators.items() if isinstance(each, Purity)}
        self._signs = {i: o.signs for i, o in enumerate(observables) if o.signs is not None}
        self._shots = shape.shots_per_setting
        self._others = np.flatnonzero(
            [not (s or i in self._purities or i in self._in_code) for i, s in enumerate(sums)]
        )
        others = [observables[index] for index in self._others.tolist()]
        self._estimator = Estimator(others, shape, centred=True) if others else None
        self._latest = np.full(len(terms.sums), np.nan)
        self._begin()

    def add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        add_matches(self._terms, snapshots, range(start, stop), (self._moments, None))
        if estimator := self._estimator:
            for first in range(start, stop, estimator.rounds_at_once):
                end = min(first + estimator.rounds_at_once, stop)
                self._other_totals += estimator.traceless(snapshots, first, end).sum(axis=1)
        if self._in_code:
            codes, rows = zip(*self._in_code.values(), strict=True)
            values = values_of(codes[0], snapshots)[:, start * self._shots : stop * self._shots]
            self._code_totals += values.sum(axis=1)[list(rows)]
        for mean in self._purity_means.values():
            mean.add(snapshots.records[start * self._shots : stop * self._shots])
        self.rounds += stop - start

    def take(self) -> Floats:
        """Of the rounds added since the last call; NaN for what has never been measured.

        A sum's mean can leave its spectrum. Clipping it here would bias any average of several.
        """
        counts, totals, _ = self._moments[:, 0].T
        np.divide(totals, counts, out=self._latest, where=counts > 0)
        unknown, sizes = np.isnan(self._latest), np.abs(self._terms.coefficients)
        signs = np.ones_like(sizes)
        for index, own in self._signs.items():
            signs[self._owners == index] = own
        unknown |= signs == 0
        means = self._added(np.where(unknown, 0, signs * self._latest))
        means[self._added(sizes * unknown) > _NEGLIGIBLE * self._added(sizes)] = np.nan
        means[self._others] = self._other_totals / self.rounds
        means[list(self._in_code)] = self._code_totals / (self.rounds * self._shots)
        means += self._constants
        for index, mean in self._purity_means.items():
            means[index] = mean.mean_and_variance()[0] if mean.is_known else np.nan
        self._begin()
        return means

    def _begin(self) -> None:
        self.rounds = 0
        self._moments = np.zeros((len(self._owners), 1, 3))
        self._purity_means = {i: PurityMean(p, self._shots) for i, p in self._purities.items()}
        self._other_totals = np.zeros(len(self._others))
        self._code_totals = np.zeros(len(self._in_code))

    def _added(self, by_term: Floats) -> Floats:
        return np.bincount(self._owners, by_term, len(self._constants)).astype(float)
