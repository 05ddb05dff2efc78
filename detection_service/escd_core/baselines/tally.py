"""The sums that a baseline keeps, and the confidence intervals that they give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_core.betting.sides import build_sides
from escd_core.means import block_sums
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.rules.choice import build_rules
from escd_core.rules.rule import Options, Rule
from escd_shared.arrays import Floats

FEWEST_BLOCKS = 4
"""Behind an interval that is looked at all the time. Fewer could all lie in one burst."""


class Intervals(NamedTuple):
    """For each observable. NaN for what was never measured."""

    value: Floats
    low: Floats
    high: Floats

    @property
    def ends(self) -> Floats:
        return np.column_stack([self.low, self.high])


class Tally:
    """It bets on nothing, but reads by the rules of both sides of every observable, at limit 0.

    Its `moments` are a list with an array for each rule, of each constraint's `block_sums`.
    With `at_all_times`, an interval holds however often it is looked at.
    """

    def __init__(
        self, observables: Sequence[Observable], options: Options, *, at_all_times: bool = False
    ) -> None:
        self.sides = build_sides(observables, [(0.0, 0.0)] * len(observables))
        if at_all_times:
            # An interval's ends bet toward the value, as reverse sides do.
            self.sides = [side._replace(reverse=True, moves=True) for side in self.sides]
        self.rules = build_rules(observables, self.sides, options, bursts=False)
        self.rounds_at_once = min((rule.rounds_at_once for rule in self.rules), default=1 << 16)
        owner = np.array([side.observable for side in self.sides], np.int64)
        weight = np.array([side.weight for side in self.sides])
        self.owners = [owner[rule.constraints.side] for rule in self.rules]
        self._shares = [r.constraints.weight / weight[r.constraints.side] for r in self.rules]
        self.spectra = np.reshape([each.spectrum for each in observables], (-1, 2))
        self._at_all_times = at_all_times

    def empty(self) -> list[Floats]:
        return [np.zeros((len(rule.constraints), block_sums.WIDTH)) for rule in self.rules]

    def add(self, snapshots: Snapshots, start: int, stop: int, moments: Sequence[Floats]) -> None:
        for rule, own in zip(self.rules, moments, strict=True):
            rule.add_up(rule.observe(snapshots, start, stop), own)
            rule.move_on()

    def memories(self, prefix: str) -> dict[str, Floats]:
        return {f"{prefix}_memory{number}": rule.memory for number, rule in enumerate(self.rules)}

    def forget(self, observables: Sequence[int] | None = None) -> None:
        """What its rules remember of these, or of all."""
        for rule in self.rules:
            if observables is None:
                rule.forget()
            for index in observables or () if len(rule.memory) else ():
                rule.memory_of(index)[:] = 0

    def typical(self, values: Floats, rounds: float) -> list[Floats]:
        """For planning: the moments after so many rounds, if the observables have these values."""
        moments = []
        for rule, owners in zip(self.rules, self.owners, strict=True):
            own = values[owners]
            mean, variance = rule.typical_mean(own), rule.typical_variance(own)
            count = rounds * rule.shots / (rule.rarity if rule.options.random_settings else 1)
            moments.append((count * np.array([np.ones_like(mean), mean, variance + mean**2])).T)
        return moments

    def counts(self, moments: Sequence[Floats]) -> Floats:
        """For each observable, the most estimates that any of its rules has had."""
        counts = np.zeros(len(self.spectra))
        for owners, own in zip(self.owners, moments, strict=True):
            np.maximum.at(counts, owners, own[:, 0])
        return counts

    def intervals(self, moments: Sequence[Floats], risk: Floats) -> Intervals:
        """Each end is the best of its side's rules, and misses with its `risk` at most."""
        risks = [risk[own] * share for own, share in zip(self.owners, self._shares, strict=True)]
        moments = list(map(self._worth, self.rules, moments, risks))
        ends = np.concatenate([
            rule.least_values(own, share, self._at_all_times)
            for rule, own, share in zip(self.rules, moments, risks, strict=True)
        ])  # fmt: skip
        signs = np.concatenate([rule.constraints.sign for rule in self.rules])
        count, total, _ = np.concatenate(moments).T
        # For each observable and sign: the least that sign · value can be, and the mean behind it.
        least = (self.spectra[:, ::-1] * [-1, 1]).reshape(-1)
        cells, means = 2 * np.concatenate(self.owners) + (signs > 0), np.full_like(least, np.nan)
        ends, seen = np.fmax(ends, least[cells]), np.flatnonzero(count)
        best_first = seen[np.argsort(-ends[seen], kind="stable")]
        found, first = np.unique(cells[best_first], return_index=True)
        best = best_first[first]
        least[found], means[found] = ends[best], total[best] / count[best]
        low, high = np.sort([least[1::2], -least[::2]], axis=0)
        value = np.clip((means[::2] + means[1::2]) / 2, low, high)
        return Intervals(*np.where(np.isnan(value), np.nan, [value, low, high]))

    def _worth(self, rule: Rule, sums: Floats, risk: Floats) -> Floats:
        """The count, sum and sum of squares of so many independent estimates as these are worth."""
        # Typical moments have no blocks.
        if not rule.in_blocks or sums.shape[1] < block_sums.WIDTH:
            return sums[:, :3]
        worth = 1 / block_sums.excess_scatter(sums, risk)
        if self._at_all_times:
            worth[sums[:, block_sums.BLOCKS] < FEWEST_BLOCKS] = 0
        return np.asarray(sums[:, :3] * worth[:, None])
