"""The matched rule: bet on the shots of the rounds that measured an observable directly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from escd_core.betting.betting import Betting
from escd_core.betting.constraints import Constraints
from escd_core.betting.intervals import chernoff, chernoff_at_all_times
from escd_core.betting.ladder import Ladder, likelihood_ratio_ladder
from escd_core.betting.pauli_bets import PauliBets, PauliShots
from escd_core.betting.shot_bets import ShotBets, Shots
from escd_core.means.block_sums import add_paulis, add_shots
from escd_core.measurement import scatter
from escd_core.measurement.blocks import block_ends, edges_of
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.matches import Matches, matches_in
from escd_core.measurement.parities import parities_of
from escd_core.measurement.shots import MatchedShots, OneBasisSums, SumReader
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.rules.changepoint import ChangeFinder, PauliChangeFinder
from escd_core.rules.rule import BlockRule
from escd_shared.arrays import Flags, Floats

_BITS_AT_ONCE = 1 << 25


class ShotRule(BlockRule):
    """It bets a factor 1 + λx on each of its `Shots`."""

    _reader: SumReader

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Shots:
        signs = [each.signs for each in self._observables]
        found = self._reader.measured(snapshots, start, stop, signs)
        return self._shots(found, block_ends(snapshots, start, stop))

    def add_up(self, observed: Any, sums: Floats) -> None:
        found, edges = (observed.ends, observed.rounds), edges_of(observed.block_ends)
        add_shots(*found, observed.shots, self.constraints.row, edges, sums)

    def _shots(self, found: MatchedShots, ends: Flags) -> Shots:
        return Shots(**vars(found), trust=self._trust(found), block_ends=ends)

    def _trust(self, found: MatchedShots) -> Floats:
        return np.ones_like(found.values)

    def _best(self) -> Floats:
        """The healthiest estimate."""
        c = self.constraints
        return c.limit + c.sign * c.lower_bound

    def _betting(self) -> Betting:
        alpha, cusum = self.options.alpha, self.options.cusum
        return ShotBets(self.constraints, self.ladder, alpha, cusum, self._best())


class _Matched(BlockRule):
    needs_random_settings = False

    _allowance: float
    """The least of the spectrum that counts as healthy, so that at its very end a good shot still
    loses."""

    def _constraints(self, spectra: Floats, bases: Terms) -> Constraints:
        c = self._one_constraint_a_side([Bounds(a, b, math.inf, 0) for a, b in spectra.tolist()])
        shape, self._widths = self.options.shape, np.diff(spectra)[:, 0]
        self.rarity, self.shots = bases.rarity(shape)[c.row], shape.shots_per_setting
        self._memory_ends = np.arange(len(spectra) + 1) * (scatter.SIZE if self.shots > 1 else 0)
        return c

    def _place(self, constraints: Constraints) -> None:
        c, width = constraints, np.abs(constraints.worst - constraints.healthiest)
        lowest = np.minimum(c.sign * (c.healthiest - c.limit), -self._allowance * width)
        super()._place(replace(c, lower_bound=lowest, upper_bound=lowest + width))

    def _trust_from(self, found: Matches, variances: Floats) -> Floats:
        memory = self._memory_to_change()
        return scatter.trust_in(found, variances, self._widths, self.shots, memory)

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
        self._terms = terms = Terms.of(self._sums())
        shots = self.options.shape.shots_per_setting
        self.rounds_at_once = max(
            min(max(_BITS_AT_ONCE // len(terms.sums), 1024), 65_536) // shots, 1
        )
        return self._constraints(np.outer(np.abs(terms.coefficients), [-1, 1]), terms)

    def _ladder(self, constraints: Constraints) -> Ladder:
        return likelihood_ratio_ladder(constraints)

    def _betting(self) -> Betting:
        own = self.options.alpha, self.options.cusum, self._terms.coefficients, self.shots
        return PauliBets(self.constraints, self.ladder_of, *own)

    def _change_finder(self) -> ChangeFinder:
        return PauliChangeFinder(self.constraints, self._terms.coefficients)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> PauliShots:
        parities = parities_of(self._terms, snapshots, start, stop)
        ends = block_ends(snapshots, start, stop)
        if self.shots == 1:
            return PauliShots(parities, ends, None, np.empty(0))
        found = matches_in([parities], self._terms, stop - start)
        squares = np.repeat(self._terms.coefficients**2, np.diff(found.ends))
        return PauliShots(parities, ends, found, self._trust_from(found, squares - found.values**2))

    def add_up(self, observed: Any, sums: Floats) -> None:
        terms, edges = self.constraints.row, edges_of(observed.block_ends)
        add_paulis(observed.parities, self._terms.coefficients, terms, edges, sums)

    def least_values(self, moments: Floats, risk: Floats, at_all_times: bool) -> Floats:
        interval = chernoff_at_all_times if at_all_times else chernoff
        return interval(self.constraints.sign, self.constraints.reach, moments, risk)


class MatchedSums(_Matched, ShotRule):
    """For sums whose terms share one basis."""

    _allowance = 1e-12  # it also covers the rounding of a shot's value

    def _build(self) -> Constraints:
        self._reader = reader = OneBasisSums(self._sums(), self.options.shape.shots_per_setting)
        self.rounds_at_once = reader.rounds_at_once
        return self._constraints(np.array([o.spectrum for o in self._observables]), reader.bases)

    def _best(self) -> Floats:
        return self.constraints.healthiest

    def _trust(self, found: MatchedShots) -> Floats:
        if self.shots == 1:
            return super()._trust(found)
        squares = ((found.shots - found.values[:, None]) ** 2).cumsum(axis=1)[:, -1]
        return self._trust_from(found, squares / self.shots)
