"""The matched rule: bet on each shot of the rounds that measured an observable directly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from escd_core.betting.intervals import chernoff
from escd_core.betting.ladder import Ladder, likelihood_ratio_ladder, safe_ladder
from escd_core.betting.matched_bets import MatchedBets
from escd_core.means.moments import Series
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.matches import Matches, Terms, find_matches
from escd_core.measurement.shots import OneBasisSums
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.operators import PauliSum
from escd_core.rules.rule import SparseRule
from escd_shared.arrays import Floats


class _Matched(SparseRule):
    needs_random_settings = False

    _allowance: float
    """The least of the spectrum that counts as healthy, so that at its very end a good shot still
    loses."""

    def _constrain(self, spectra: Floats, bases: Terms) -> None:
        c = self._one_constraint_a_side([Bounds(a, b, math.inf, 0) for a, b in spectra.tolist()])
        low, high = spectra[c.row].T
        self._best, shape = np.where(c.sign > 0, low, high), self.options.shape
        lowest = np.minimum(c.sign * (self._best - c.limit), -self._allowance * (high - low))
        self.constraints = replace(c, lower_bound=lowest, upper_bound=lowest + (high - low))
        self.rarity, self._shots = bases.rarity(shape)[c.row], shape.shots_per_setting

    def _betting_on(self, ladder: Ladder) -> MatchedBets:
        _, alpha, cusum, *_ = self.options
        return MatchedBets(self.constraints, self._best, ladder, self._shots, alpha, cusum)

    def typical_variance(self, values: Floats) -> Floats:
        """The largest that the spectrum allows, scaled as if terms were uncorrelated."""
        c = self.constraints
        x, half_width = c.sign * (values - c.limit), (c.upper_bound - c.lower_bound) / 2
        share = np.minimum(self._sizes()[c.row] / half_width, 1) ** 2
        return np.asarray(share * np.maximum((x - c.lower_bound) * (c.upper_bound - x), 0))

    def growth(self, mean: Floats, variance: Floats, *, worst: bool = False) -> Floats:
        return super().growth(mean, variance) * self._shots

    def _sums(self) -> list[PauliSum]:
        return [terms for each in self._observables if (terms := each.pauli_sum)]

    def _sizes(self) -> Floats:
        return np.array([math.hypot(*each.terms.values()) for each in self._sums()])


class MatchedPaulis(_Matched):
    """Each shot is just good or bad, so the bets are likelihood ratios."""

    _allowance = 1e-40

    def _build(self) -> None:
        self._terms = Terms.of(self._sums())
        self.rounds_at_once = self._terms.rounds_at_once
        self._constrain(np.outer(self._sizes(), [-1, 1]), self._terms)
        self.bet_on(likelihood_ratio_ladder(self.constraints))

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Matches:
        return find_matches(self._terms, snapshots, start, stop)

    def series(self, observed: Any) -> Series:
        return super().series(observed)._replace(each=int(self._shots))

    def least_values(self, moments: Floats, risk: Floats) -> Floats:
        return chernoff(self.constraints, moments, risk)


class MatchedSums(_Matched):
    """For sums whose terms share one basis."""

    _allowance = 1e-12  # it also covers the rounding of a shot's value

    def _build(self) -> None:
        self._reader = OneBasisSums(self._sums(), self.options.shape.shots_per_setting)
        self.rounds_at_once = self._reader.rounds_at_once
        spectra = np.array([each.spectrum for each in self._observables])
        self._constrain(spectra, self._reader.bases)
        self.bet_on(safe_ladder(self.constraints))

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Matches:
        return self._reader.measured(snapshots, start, stop)

    def series(self, observed: Any) -> Series:
        _, starts, stops, _ = super().series(observed)
        return Series(observed.shots.reshape(-1), starts * self._shots, stops * self._shots)
