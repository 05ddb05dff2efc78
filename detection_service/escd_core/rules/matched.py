"""The matched rule: bet on each shot of the rounds that measured an observable directly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.intervals import chernoff, chernoff_at_all_times
from escd_core.betting.ladder import Ladder, likelihood_ratio_ladder
from escd_core.means.moments import Series
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.matches import Matches, Terms, find_matches
from escd_core.measurement.shots import OneBasisSums
from escd_core.measurement.snapshots import Snapshots
from escd_core.rules.rule import SparseRule
from escd_shared.arrays import Floats


class _Matched(SparseRule):
    needs_random_settings = False

    _allowance: float
    """The least of the spectrum that counts as healthy, so that at its very end a good shot still
    loses."""

    def _constraints(self, spectra: Floats, bases: Terms) -> Constraints:
        c = self._one_constraint_a_side([Bounds(a, b, math.inf, 0) for a, b in spectra.tolist()])
        shape = self.options.shape
        self.rarity, self.shots = bases.rarity(shape)[c.row], shape.shots_per_setting
        return c

    def _place(self, constraints: Constraints) -> None:
        c, width = constraints, np.abs(constraints.worst - constraints.healthiest)
        lowest = np.minimum(c.sign * (c.healthiest - c.limit), -self._allowance * width)
        super()._place(replace(c, lower_bound=lowest, upper_bound=lowest + width))

    def _best(self) -> Floats:
        return self.constraints.healthiest

    def typical_variance(self, values: Floats) -> Floats:
        """The largest that the spectrum allows, scaled as if terms were uncorrelated."""
        c = self.constraints
        x, half_width = c.sign * (values - c.limit), (c.upper_bound - c.lower_bound) / 2
        share = np.minimum(self._sizes()[c.row] / half_width, 1) ** 2
        return np.asarray(share * np.maximum((x - c.lower_bound) * (c.upper_bound - x), 0))

    def growth(self, mean: Floats, variance: Floats, *, worst: bool = False) -> Floats:
        return super().growth(mean, variance) * self.shots

    def _sizes(self) -> Floats:
        return np.array([math.hypot(*each.terms.values()) for each in self._sums()])


class MatchedPaulis(_Matched):
    """Each shot is just good or bad, so the bets are likelihood ratios."""

    _allowance = 1e-40

    def _build(self) -> Constraints:
        self._terms = Terms.of(self._sums())
        self.rounds_at_once = self._terms.rounds_at_once
        return self._constraints(np.outer(self._sizes(), [-1, 1]), self._terms)

    def _ladder(self, constraints: Constraints) -> Ladder:
        return likelihood_ratio_ladder(constraints)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Matches:
        return find_matches(self._terms, snapshots, start, stop)

    def series(self, observed: Any) -> Series:
        return super().series(observed)._replace(each=int(self.shots))

    def least_values(self, moments: Floats, risk: Floats, at_all_times: bool) -> Floats:
        interval = chernoff_at_all_times if at_all_times else chernoff
        return interval(self.constraints.sign, self.constraints.reach, moments, risk)


class MatchedSums(_Matched):
    """For sums whose terms share one basis."""

    _allowance = 1e-12  # it also covers the rounding of a shot's value

    def _build(self) -> Constraints:
        self._reader = OneBasisSums(self._sums(), self.options.shape.shots_per_setting)
        self.rounds_at_once = self._reader.rounds_at_once
        spectra = np.array([each.spectrum for each in self._observables])
        return self._constraints(spectra, self._reader.bases)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Matches:
        return self._reader.measured(snapshots, start, stop)

    def series(self, observed: Any) -> Series:
        _, starts, stops, _ = super().series(observed)
        return Series(observed.shots.reshape(-1), starts * self.shots, stops * self.shots)
