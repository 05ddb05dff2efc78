"""The statistics of a monitor's sides under all its rules, and the one way that they advance."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Floats, Integers
from escd_verifier.detection.changepoint import Change, change_finder
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.rule import Outcome, Rule
from escd_verifier.evidence.sides import ROUNDING

Selection = NDArray[np.bool_]
"""A flag for each side."""


class _RuleState:
    def __init__(self, rule: Rule) -> None:
        self.rule, self.finder = rule, change_finder(rule)
        self.bets, self.sums = rule.betting.fresh(), self.finder.fresh()

    def put(self, chosen: Integers, bets: Floats, sums: Floats) -> None:
        if len(bets) != len(chosen) or sums.shape != self.sums[chosen].shape:
            raise ValueError
        # CBCE starts with one column, and its rows grow with its age.
        if self.bets.shape[1] == 1 and len(chosen) == len(self.bets):
            self.bets = np.empty_like(bets)
        self.bets[chosen], self.sums[chosen] = bets, sums

    def rows_by_side(self) -> dict[int, list[int]]:
        rows = defaultdict(list)
        for row, side in enumerate(self.rule.constraints.side.tolist()):
            rows[side].append(row)
        return rows


class Block(NamedTuple):
    """What each rule sees in some rounds, which follow `age` others."""

    observed: list[Any]
    age: int
    rounds: range


class _Trial(NamedTuple):
    state: _RuleState
    observed: Any
    chosen: Integers
    outcome: Outcome


class Statistics:
    def __init__(self, rules: Sequence[Rule], sides: int, threshold: float) -> None:
        self.rules, self.threshold = rules, threshold
        self.rounds_at_once = min(rule.rounds_at_once for rule in rules)
        self.since = np.zeros(sides)
        """The age at which each side began afresh."""

        self._sides = sides
        self._states = [_RuleState(rule) for rule in rules]

    def observe(self, snapshots: Snapshots, start: int, stop: int, age: int) -> Block:
        observed = [rule.observe(snapshots, start, stop) for rule in self.rules]
        return Block(observed, age, range(stop - start))

    def advance(
        self, block: Block, sides: Selection, first: int = 0, step: int = 1
    ) -> tuple[int, float]:
        """Take these sides from round `first` of the block until their total reaches the threshold.

        Only at ages that are multiples of `step` does the threshold count. Returns the round after
        the last one taken, and the total.
        """
        while True:
            rounds = block.rounds[first:]
            trials = self._try(block, sides, rounds)
            totals = sum(trial.outcome.totals for trial in trials)
            assert isinstance(totals, np.ndarray)
            # Crossings are rare, so the kernels run on blindly and are then asked again.
            near = totals[:-1] >= self.threshold * (1 - ROUNDING)
            if step > 1:
                near &= (block.age + np.array(rounds[1:], int)) % step == 0
            if near.any():
                rounds = rounds[: int(near.argmax()) + 1]
                trials = self._try(block, sides, rounds)
            self._keep(block, trials, rounds)
            first, total = rounds.stop, sum(float(trial.outcome.totals[-1]) for trial in trials)
            if total >= self.threshold or first == block.rounds.stop:
                return first, total

    def advance_those_far_from_the_threshold(self, block: Block, sides: Selection) -> Integers:
        """Take those of the sides that stay below it through the block. Returns the others."""
        trials, peaks = self._try(block, sides, block.rounds), np.zeros(self._sides)
        for state, _, chosen, outcome in trials:
            peaks += np.bincount(state.rule.constraints.side[chosen], outcome.peaks, self._sides)
        far = peaks < self.threshold * (1 - ROUNDING)
        for number, (state, observed, chosen, outcome) in enumerate(trials):
            if not (kept := far[state.rule.constraints.side[chosen]]).all():
                outcome = outcome._replace(state=outcome.state[kept])
                trials[number] = _Trial(state, observed, chosen[kept], outcome)
        self._keep(block, trials, block.rounds)
        return np.flatnonzero(~far)

    def restart(self, sides: Selection, age: int) -> None:
        self.since[sides] = age
        for state in self._states:
            chosen = sides[state.rule.constraints.side]
            if chosen.all():
                state.bets, state.sums = state.rule.betting.fresh(), state.finder.fresh()
            elif chosen.any():
                state.bets[chosen], state.sums[chosen] = state.rule.betting.fresh()[chosen], 0

    def evidence(self) -> Floats:
        """Each side's weighted statistic."""
        return self._by_side([s.rule.betting.evidence(s.bets) for s in self._states])

    def change(self, side: int, age: int) -> Change:
        """According to the constraint that has most of the side's evidence."""
        _, state, constraint = max(
            (
                (state.rule.betting.evidence(state.bets)[constraint], state, int(constraint))
                for state in self._states
                for constraint in np.flatnonzero(state.rule.constraints.side == side)
            ),
            key=lambda candidate: candidate[0],
        )
        return state.finder.change(state.sums, constraint, age, int(self.since[side]))

    def rounds_unmatched(self) -> Floats:
        """For each side, the rounds since its last bet."""
        rounds = np.full(self._sides, np.inf)
        for state in self._states:
            np.minimum.at(rounds, state.rule.constraints.side, state.finder.rounds_idle(state.sums))
        return rounds

    @property
    def nbytes(self) -> int:
        return sum(state.bets.nbytes + state.sums.nbytes for state in self._states)

    def arrays(self, sides: Selection) -> dict[str, Floats]:
        return {"since": self.since} | {
            f"{name}{number}": getattr(state, name)[sides[state.rule.constraints.side]]
            for number, state in enumerate(self._states)
            for name in ("bets", "sums")
        }

    def restore(self, arrays: Mapping[str, Floats], sides: Selection) -> None:
        """A `ValueError` or `KeyError` if they do not fit, since the kernels check no bounds."""
        self.since[:] = arrays.get("since", 0)
        for number, state in enumerate(self._states):
            chosen = np.flatnonzero(sides[state.rule.constraints.side])
            state.put(chosen, arrays[f"bets{number}"], arrays[f"sums{number}"])

    def adopt(self, old: "Statistics", sides: Mapping[int, int], age: int) -> None:
        """Give these sides the statistics that they had in `old`, under their new weights."""
        self.since[:] = age
        self.since[list(sides)] = old.since[list(sides.values())]
        earlier = {(state.rule.name, state.rule.two_valued): state for state in old._states}
        for state in self._states:
            if (was := earlier.get((state.rule.name, state.rule.two_valued))) is not None:
                rows, old_rows = state.rows_by_side(), was.rows_by_side()
                kept = [s for s in sides if s in rows and len(rows[s]) == len(old_rows[sides[s]])]
                new = np.array([row for side in kept for row in rows[side]], np.int64)
                before = np.array([row for side in kept for row in old_rows[sides[side]]], np.int64)
                ratio = state.rule.ladder.weight[new] / was.rule.ladder.weight[before]
                bets = state.rule.betting.reweighted(was.bets[before], ratio)
                state.put(new, bets, was.sums[before])

    def _try(self, block: Block, sides: Selection, rounds: range) -> list[_Trial]:
        trials = []
        for state, observed in zip(self._states, block.observed, strict=True):
            if len(chosen := np.flatnonzero(sides[state.rule.constraints.side])):
                betting = state.rule.betting
                outcome = betting.advance(state.bets, chosen, observed, rounds, block.age)
                trials.append(_Trial(state, observed, chosen, outcome))
        return trials

    def _keep(self, block: Block, trials: list[_Trial], rounds: range) -> None:
        for state, observed, chosen, outcome in trials:
            if len(chosen) == len(state.bets):
                state.bets = outcome.state
            else:
                state.bets[chosen] = outcome.state
            state.finder.advance(state.sums, chosen, observed, rounds, block.age)

    def _by_side(self, values: Sequence[Floats]) -> Floats:
        total = np.zeros(self._sides)
        for rule, own in zip(self.rules, values, strict=True):
            total += np.bincount(rule.constraints.side, own, self._sides)
        return total
