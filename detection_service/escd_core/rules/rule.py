"""What a rule is. Each owns its increments, intervals, change finder, planned growth and state."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.betting import Betting, Outcome
from escd_core.betting.constraints import Constraints, constraints_of, table_of
from escd_core.betting.intervals import inverted_bets
from escd_core.betting.ladder import Ladder, safe_ladder
from escd_core.betting.mixture import Mixture
from escd_core.betting.sides import Side
from escd_core.means.moments import add_rounds
from escd_core.measurement import scatter
from escd_core.measurement.blocks import rounds_in_a_block
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_core.rules.changepoint import Change, ChangeFinder, MatchedChangeFinder
from escd_shared.arrays import Floats, Integers
from escd_shared.records import Shape


class Options(NamedTuple):
    shape: Shape
    alpha: float
    cusum: bool
    betting: str
    evidence: str
    random_settings: bool


class Rule(ABC):
    """It bets on the sides in `shares`, each with that share of the side's weight.

    Its state is two arrays with a row for each constraint: `bets`, and the change finder's `sums`.
    It may also have a `memory` of each observable, which no alarm or change of bound disturbs.
    """

    constraints: Constraints
    betting: Betting
    rounds_at_once: int

    needs_random_settings = True
    in_blocks = False
    """Its evidence is capped in each block, and its intervals allow for the blocks' scatter."""

    in_pairs = False
    """It takes rounds two at a time."""

    rarity: Floats | float = 1.0
    """Under random settings, each constraint has a bet once in this many rounds."""

    shots = 1
    """The estimates that such a round gives."""

    def __init__(
        self,
        observables: Sequence[Observable],
        sides: Sequence[Side],
        shares: Mapping[int, float],
        options: Options,
    ) -> None:
        self.options, self._sides, self._shares = options, sides, shares
        owners = dict.fromkeys(sides[side].observable for side in shares)
        self._rows = {index: row for row, index in enumerate(owners)}
        self._observables = [observables[index] for index in owners]
        self.ladder_of: Callable[[Constraints], Ladder] = self._ladder
        self._memory_ends = np.zeros(len(owners) + 1, np.int64)
        self._place(self._build())
        self.forget()
        self._finder = self._change_finder()
        self.bets, self.sums = self.betting.fresh(), self._finder.fresh()

    @abstractmethod
    def _build(self) -> Constraints:
        """Set `rounds_at_once` and any `_memory_ends`, and return the sides' constraints."""

    @abstractmethod
    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Any:
        """The estimates in these rounds, as its betting takes them: here (rows, rounds).

        Its memory takes them in only at `move_on`.
        """

    @abstractmethod
    def typical_variance(self, values: Floats) -> Floats:
        """For planning: of each constraint's x, given the traceless value of its observable."""

    def typical_mean(self, values: Floats) -> Floats:
        """For planning: of each constraint's estimate."""
        return values

    def move_on(self) -> None:
        """Past the rounds that it observed last."""
        self.memory = self._memory_after

    def forget(self) -> None:
        self.memory = self._memory_after = np.zeros(self._memory_ends[-1])

    def memory_of(self, observable: int) -> Floats:
        """A part of `memory`, which is empty if the rule has nothing on it."""
        row = self._rows.get(observable)
        return self.memory[:0] if row is None else self.memory[slice(*self._memory_ends[row:][:2])]

    def scattered(self) -> list[int]:
        """The observables that scatter between rounds. What is remembered of each begins so."""
        starts = self._memory_ends[:-1, None] + np.arange(scatter.SIZE)
        flags = scatter.is_scattered(self.memory[starts]) if len(self.memory) else ()
        return list(compress(self._rows, flags))

    def _memory_to_change(self) -> Floats:
        self._memory_after = self.memory.copy()
        return self._memory_after

    def move(self, limits: Floats, age: int, since: Floats) -> None:
        """Bet against other limits from now on, with the evidence so far.

        Both arrays are by side. `since` is the age at which each began afresh.
        """
        earlier, side = self._finder, self.constraints.side
        self._place(self._moved(limits))
        self._finder = self._change_finder()
        self._finder.take_over(earlier, self.sums, age, since[side])

    @cached_property
    def ladder(self) -> Ladder:
        return self.ladder_of(self.constraints)

    def bet_on(self, ladder_of: Callable[[Constraints], Ladder]) -> None:
        """In place of its own ladder, as a study's oracle does."""
        self.ladder_of = ladder_of
        self._place(self.constraints)

    def bet(self, chosen: Integers, observed: Any, rounds: range, age: int) -> Outcome:
        """Where these constraints would stand. Nothing changes until `keep`."""
        return self.betting.advance(self.bets, chosen, observed, rounds, age)

    def keep(self, bets: Floats, chosen: Integers, observed: Any, rounds: range, age: int) -> None:
        if len(chosen) == len(self.bets):
            self.bets = bets
        else:
            self.bets[chosen] = bets
        self._finder.advance(self.sums, chosen, observed, rounds, age)

    def restart(self, chosen: Integers) -> None:
        if len(chosen) == len(self.bets):
            self.bets, self.sums = self.betting.fresh(), self._finder.fresh()
        elif len(chosen):
            self.bets[chosen], self.sums[chosen] = self.betting.fresh()[chosen], 0

    def restore(self, chosen: Integers, bets: Floats, sums: Floats) -> None:
        """A `ValueError` if they do not fit, since the kernels check no bounds."""
        if len(bets) != len(chosen) or sums.shape != self.sums[chosen].shape:
            raise ValueError
        # CBCE starts with one column, and its rows grow with its age.
        if self.bets.shape[1] == 1 and len(chosen) == len(self.bets):
            self.bets = np.empty_like(bets)
        self.bets[chosen], self.sums[chosen] = bets, sums

    def evidence(self) -> Floats:
        """Each constraint's weighted statistic."""
        return self.betting.evidence(self.bets)

    def change(self, constraint: int, age: int, since: int) -> Change:
        return self._finder.change(self.sums, constraint, age, since)

    def progress(self) -> Floats:
        """For each constraint, whether it has had an estimate, and the rounds since the last."""
        return np.tile([1.0, 0.0], (len(self.constraints), 1))

    def usual_waits(self) -> Floats | float:
        """The rounds that each constraint can be expected to go without an estimate."""
        return self.rarity if self.options.random_settings else 1.0

    def add_up(self, observed: Any, sums: Floats) -> None:
        """Add each constraint's estimates to its row of a baseline's `block_sums`."""
        add_rounds(observed, self.constraints.row, sums)

    def least_values(self, moments: Floats, risk: Floats, at_all_times: bool) -> Floats:
        """For limits of 0: the least that sign · value can be, except with the chance `risk`."""
        c = self.constraints
        widest = replace(c, lower_bound=c.lower_bound - c.reach)
        count = math.inf if at_all_times else max(moments[:, 0].max(), 1)
        return inverted_bets(widest, self._interval_ladder(widest, count), moments, risk)

    def growth(self, mean: Floats, variance: Floats, *, worst: bool = False) -> Floats:
        """For planning: each rung's mean log-increment in a round with a bet."""
        return self.ladder.least_growth(mean, variance, self.constraints.lower_bound)

    def _place(self, constraints: Constraints) -> None:
        self.constraints = constraints
        vars(self).pop("ladder", None)
        self.betting = self._betting()

    def _moved(self, limits: Floats) -> Constraints:
        return self.constraints.at(limits[self.constraints.side])

    def _ladder(self, constraints: Constraints) -> Ladder:
        return safe_ladder(constraints)

    def _betting(self) -> Betting:
        return Mixture(self.constraints, self.ladder, self.options.cusum)

    def _interval_ladder(self, constraints: Constraints, count: float) -> Ladder:
        return safe_ladder(constraints)

    def _change_finder(self) -> ChangeFinder:
        return ChangeFinder(self.constraints)

    def _one_constraint_a_side(self, bounds: Sequence[Bounds]) -> Constraints:
        """`bounds` are those of each of its observables' estimates."""
        sides, shares = list(self._shares), list(self._shares.values())
        rows = [self._rows[self._sides[side].observable] for side in sides]
        return constraints_of(self._sides, sides, rows, table_of(bounds)[rows], shares)


class BlockRule(Rule):
    """Its estimates come only in some rounds, and it bets on them in blocks."""

    in_blocks = True
    _finder: MatchedChangeFinder

    def progress(self) -> Floats:
        return self._finder.progress(self.sums)

    def block_rounds(self) -> Floats | float:
        """For planning: how long a block is."""
        return rounds_in_a_block(self.options.shape.shots_per_setting)

    def _sums(self) -> list[PauliSum]:
        return [terms for each in self._observables if (terms := each.pauli_sum)]

    def _change_finder(self) -> ChangeFinder:
        return MatchedChangeFinder(self.constraints)


def pass_memory(old_rules: Sequence[Rule], rules: Sequence[Rule], same: Mapping[int, int]) -> None:
    """`same` has the old index of each new observable that is to keep what is remembered of it."""
    earlier = {type(rule): rule for rule in old_rules}
    for rule in rules:
        if len(rule.memory) and (old := earlier.get(type(rule))):
            for index, was in same.items():
                if len(own := rule.memory_of(index)) and len(before := old.memory_of(was)):
                    own[:] = before


def shared_rows(
    rules: Sequence[Rule], old_rules: Sequence[Rule], sides: Mapping[int, int]
) -> Iterator[tuple[int, int, Integers, Integers]]:
    """For each rule that both have: its two positions, and the rows of these sides in each.

    `sides` has the old number of each new one.
    """
    earlier = {type(rule): number for number, rule in enumerate(old_rules)}
    for number, rule in enumerate(rules):
        if (was := earlier.get(type(rule))) is not None:
            rows, old_rows = _rows_by_side(rule), _rows_by_side(old_rules[was])
            kept = [s for s in sides if s in rows and len(rows[s]) == len(old_rows[sides[s]])]
            new = np.array([row for side in kept for row in rows[side]], np.int64)
            before = np.array([row for side in kept for row in old_rows[sides[side]]], np.int64)
            yield number, was, new, before


def _rows_by_side(rule: Rule) -> dict[int, list[int]]:
    rows = defaultdict(list)
    for row, side in enumerate(rule.constraints.side.tolist()):
        rows[side].append(row)
    return rows
