"""The evidence against a monitor's sides under all its rules, and the one way that it advances."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.sides import ROUNDING, Side
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.reports.alarm import Suspect
from escd_core.rules.rule import Rule, shared_rows
from escd_shared.arrays import Flags, Floats, Integers


class Observed(NamedTuple):
    """What each rule sees in some rounds, which follow `age` others and begin at record `first`."""

    by_rule: list[Any]
    rounds: range
    age: int
    first: int


class _Trial(NamedTuple):
    rule: Rule
    observed: Any
    chosen: Integers
    outcome: Outcome


class Watching:
    def __init__(
        self,
        observables: Sequence[Observable],
        sides: Sequence[Side],
        rules: Sequence[Rule],
        baseline: Floats,
    ) -> None:
        self.baseline = baseline
        """The traceless value from which each observable's two bounds were learned, or NaN."""

        self.observables, self.sides, self.rules = observables, sides, rules
        self.options = rules[0].options
        self.threshold = 1 / self.options.alpha
        self.in_pairs = any(rule.in_pairs for rule in rules)
        self.rounds_at_once = min(rule.rounds_at_once for rule in rules)
        self.owners = np.array([side.observable for side in sides])
        self.forward = np.array([not side.reverse for side in sides])
        """The sides that raise alarms. The others resolve them."""

        self.limits = self._placeholders = np.array([side.limit for side in sides], float)
        """Each side's, as it now stands."""

        self.upper = np.array([(side.sign > 0) != side.reverse for side in sides], np.int64)
        """1 for the sides at an observable's `max`, and 0 for those at its `min`."""

        self._moves = np.array([side.moves for side in sides])
        self.bounded = ~self._moves
        """The sides that have a bound which a state could cross."""

        self.begin()

    def begin(self) -> None:
        """Forget all."""
        self.age, self.total = 0, 0.0
        """The rounds that it has taken, and the evidence for a new alarm."""

        self.active = self.forward & self.bounded
        """The sides that are bet on."""

        self._since = np.zeros(len(self.sides))
        self._measured = np.zeros(len(self.observables), bool)
        for rule in self.rules:
            rule.restart(np.arange(len(rule.constraints)))

    def restart(self) -> None:
        """Drop the evidence."""
        measured = self.measured()
        self.begin()
        self._measured = measured

    def turn_round(self, side: int, age: int) -> int | None:
        """Bet the other way, afresh. A bound at the very end of the spectrum has no other way."""
        self.active[side], self._measured[self.owners[side]] = False, True
        partner = side + 1 if self.forward[side] else side - 1
        if partner == len(self.sides) or self.forward[partner] == self.forward[side]:
            return None
        self.active[partner], self._since[partner] = True, age
        for rule in self.rules:
            rule.restart(np.flatnonzero(rule.constraints.side == partner))
        return partner

    def move(self, bounds: Floats) -> None:
        """Give the sides that move their observables' bounds, with NaN where there is none."""
        own, had = bounds[self.owners, self.upper], self.bounded
        self.bounded = ~(self._moves & np.isnan(own))
        self.limits = np.where(self._moves & self.bounded, own, self._placeholders)
        for rule in self.rules:
            rule.move(self.limits, self.age, self._since)
        beginning = self.forward & self.bounded & ~had
        afresh = beginning | (self.active & ~self.bounded)
        self.active &= self.bounded
        self._measured = self.measured()
        for rule in self.rules:
            rule.restart(np.flatnonzero(afresh[rule.constraints.side]))
        self.active |= beginning
        self._since[beginning], self._measured[self.owners[beginning]] = self.age, True

    def observe(self, snapshots: Snapshots, start: int, stop: int, first: int) -> Observed:
        observed = [rule.observe(snapshots, start, stop) for rule in self.rules]
        return Observed(observed, range(stop - start), self.age, first)

    def move_on(self, snapshots: Snapshots, start: int, stop: int, observed: int) -> None:
        """Past these rounds. They are the first of the `observed` ones."""
        for rule in self.rules:
            if len(rule.memory) and stop - start < observed:
                rule.observe(snapshots, start, stop)
            rule.move_on()

    def advance(self, seen: Observed, sides: Flags, first: int = 0) -> tuple[int, float]:
        """Take these sides from round `first` of the observed ones, up to the threshold.

        Evidence that comes in blocks counts only at their ends. Returns the round after the last
        one taken, and the total.
        """
        if not sides.any():
            return seen.rounds.stop, 0.0
        while True:
            rounds = seen.rounds[first:]
            trials = self._try(seen, sides, rounds)
            totals = sum(trial.outcome.totals for trial in trials)
            assert isinstance(totals, np.ndarray)
            # Crossings are rare, so the kernels run on blindly and are then asked again.
            near = totals[:-1] >= self.threshold * (1 - ROUNDING)
            if near.any():
                rounds = rounds[: int(near.argmax()) + 1]
                trials = self._try(seen, sides, rounds)
            for rule, observed, chosen, outcome in trials:
                rule.keep(outcome.state, chosen, observed, rounds, seen.age)
            first, total = rounds.stop, sum(float(trial.outcome.totals[-1]) for trial in trials)
            if total >= self.threshold or first == seen.rounds.stop:
                return first, total

    def advance_those_far_from_the_threshold(self, seen: Observed) -> list[int]:
        """Take the active sides that stay below it through these rounds. Returns the others."""
        trials, peaks = self._try(seen, self.active, seen.rounds), np.zeros(len(self.sides))
        for rule, _, chosen, outcome in trials:
            peaks += np.bincount(rule.constraints.side[chosen], outcome.peaks, len(peaks))
        far = peaks < self.threshold * (1 - ROUNDING)
        for rule, observed, chosen, (bets, *_) in trials:
            if not (kept := far[rule.constraints.side[chosen]]).all():
                bets, chosen = bets[kept], chosen[kept]
            rule.keep(bets, chosen, observed, seen.rounds, seen.age)
        return np.flatnonzero(~far).tolist()

    def evidence(self) -> Floats:
        """Each side's weighted statistic."""
        total = np.zeros(len(self.sides))
        for rule in self.rules:
            total += np.bincount(rule.constraints.side, rule.evidence(), len(total))
        return total

    def record_at(self, seen: Observed, age: int) -> int:
        """The first record of the round that followed `age` others."""
        return seen.first + (age - seen.age) * self.options.shape.shots_per_setting

    def suspect(self, side: int, share: float, seen: Observed, age: int) -> Suspect:
        """According to the constraint that has most of the side's evidence."""
        own = [(r, int(c)) for r in self.rules for c in np.flatnonzero(r.constraints.side == side)]
        # Evidence is added up for a whole rule, and a whole chip can fire at once.
        rule, constraint = max(own, key=lambda pair: len(own) > 1 and pair[0].evidence()[pair[1]])
        change = rule.change(constraint, age, int(self._since[side]))
        observable, mean = self.observables[self.owners[side]], change.mean
        # The paper's estimator is reported as it is, though it can leave the spectrum.
        if self.options.evidence == "auto":
            mean = float(np.clip(mean, *observable.possible))
        before = float(self.baseline[self.owners[side], self.upper[side]])
        estimate = observable.operator.constant + mean
        # A mean of exactly 0 comes out of its sums as rounding error.
        is_zero = abs(estimate) < 1e-10 * float(np.ptp(observable.possible))
        return Suspect(
            observable=observable.name,
            side=self.sides[side].end,
            share=share,
            estimate=0.0 if is_zero else estimate,
            changepoint=self.record_at(seen, change.rounds_before),
            qubits=observable.shown_qubits,
            place=observable.place,
            is_detector=observable.is_detector,
            baseline=None if math.isnan(before) else observable.operator.constant + before,
        )

    def measured(self) -> Flags:
        """For each observable, whether any round has given it an estimate."""
        measured = self._measured.copy()
        for rule in self.rules:
            measured[self.owners[rule.constraints.side[rule.progress()[:, 0] > 0]]] = True
        return measured

    def rounds_idle(self) -> Floats:
        """For each observable, the rounds since its last estimate; 0 if nothing bets on it."""
        idle = np.full(len(self.observables), np.inf)
        for rule in self.rules:
            own = self.active[rule.constraints.side]
            np.minimum.at(idle, self.owners[rule.constraints.side[own]], rule.progress()[own, 1])
        return np.where(np.isfinite(idle), idle, 0)

    def arrays(self) -> dict[str, Floats]:
        arrays = {"since": self._since, "measured": self.measured().astype(float)}
        for number, rule in enumerate(self.rules):
            own = self.active[rule.constraints.side]
            arrays |= {f"bets{number}": rule.bets[own], f"sums{number}": rule.sums[own]}
            arrays[f"memory{number}"] = rule.memory
        return arrays

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        """Those of the active sides. A `ValueError` or `KeyError` if they do not fit."""
        self._since[:], self._measured[:] = arrays["since"], arrays["measured"]
        for number, rule in enumerate(self.rules):
            chosen = np.flatnonzero(self.active[rule.constraints.side])
            rule.restore(chosen, arrays[f"bets{number}"], arrays[f"sums{number}"])
            rule.memory[:] = arrays[f"memory{number}"]

    def adopt(self, old: "Watching", sides: Mapping[int, int]) -> None:
        """Give these sides the evidence that they had in `old`, whatever their weights are now."""
        self._since[:] = self.age
        self._since[list(sides)] = old._since[list(sides.values())]
        self._measured[self.owners[list(sides)]] = old.measured()[old.owners[list(sides.values())]]
        for number, old_number, new, before in shared_rows(self.rules, old.rules, sides):
            rule, was = self.rules[number], old.rules[old_number]
            weights = was.ladder.weight[before], rule.ladder.weight[new]
            rule.restore(new, rule.betting.reweighted(was.bets[before], *weights), was.sums[before])

    def _try(self, seen: Observed, sides: Flags, rounds: range) -> list[_Trial]:
        return [
            _Trial(rule, observed, chosen, rule.bet(chosen, observed, rounds, seen.age))
            for rule, observed in zip(self.rules, seen.by_rule, strict=True)
            if len(chosen := np.flatnonzero(sides[rule.constraints.side]))
        ]
