"""When each constraint began to be violated, estimated in fixed memory and with no guarantee.

If x has mean m1 ≤ 0 and then m2 > 0, the likeliest change is where the running sum of x − drift
was lowest, for a drift midway between the two. The means are unknown, so each constraint follows
eight drifts, and the best of their eight candidates is chosen when an alarm asks.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr

from escd_core.betting.constraints import Constraints
from escd_core.measurement.matches import Matches, Rounds, within
from escd_core.measurement.parities import Parities, matched_in, odd_in
from escd_core.measurement.tableau import ONE, ZERO
from escd_core.vectors import WIDTH, add, broadcast, if_less, load, multiply, multiply_add, store
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel, leading_zeros, lowest_bit, popcount

_DRIFT_FRACTIONS = np.append(0.0, 3.0 ** np.arange(2 - WIDTH, 1))


@dataclass(frozen=True)
class Change:
    rounds_before: int
    mean: float
    """Of the traceless estimate, from the change on."""


class _Steps(NamedTuple):
    """What an estimate adds to a constraint's running sums: sign · estimate + offset."""

    rows: Integers
    sign: Floats
    offsets: Floats


class ChangeFinder:
    """The state is (constraints, 3, drifts): the running sum, its lowest value, and when."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = c = constraints
        self._drifts = np.minimum(c.reach, np.sqrt(c.variance))[:, None] / 2 * _DRIFT_FRACTIONS
        self._steps = _Steps(c.row, c.sign, -(c.sign * c.limit)[:, None] - self._drifts)

    def fresh(self) -> Floats:
        return np.zeros((len(self._constraints), 3, WIDTH))

    def advance(
        self, state: Floats, chosen: Integers, observed: Any, rounds: range, age: int
    ) -> None:
        _advance(observed, rounds.start, rounds.stop, age, self._steps, chosen, state)

    def take_over(self, earlier: "ChangeFinder", state: Floats, age: int, since: Floats) -> None:
        """Recount the running sums of a finder that had other limits."""
        moved = np.flatnonzero(self._constraints.limit != earlier._constraints.limit)
        shift = self._steps.offsets[moved] - earlier._steps.offsets[moved]
        count, before_lowest = self._counts(state[moved], age, since[moved, None])
        state[moved, 0] += shift * count
        state[moved, 1] += shift * before_lowest

    def _counts(self, state: Floats, age: int, since: Floats) -> tuple[Floats, Floats]:
        """The estimates so far, and those before each lowest point."""
        return age - since, np.maximum(state[:, 2] - since, 0)

    def change(self, state: Floats, constraint: int, age: int, since: int) -> Change:
        """`since` is the age at which the constraint began afresh."""
        level, lowest, when = state[constraint]
        best, mean = self._best(constraint, level, lowest, when - since, age - when)
        return Change(int(when[best]), mean)

    def _best(
        self, constraint: int, level: Floats, lowest: Floats, before: Floats, after: Floats
    ) -> tuple[int, float]:
        """The likeliest candidate and its mean. `before` and `after` count their estimates."""
        c = self._constraints
        sum_after = level - lowest + self._drifts[constraint] * after
        violated = self._log_likelihood(constraint, sum_after, after, 1)
        # How far inside its range the state was before tells as much about the moment of change.
        # It must not pick a candidate that explains little of the violation, though.
        healthy = self._log_likelihood(constraint, level[0] - sum_after, before, -1)
        best = int(np.argmax(np.where(violated >= violated.max() / 2, violated + healthy, -1)))
        return best, float(c.limit[constraint] + c.sign[constraint] * sum_after[best] / after[best])

    def _log_likelihood(self, constraint: int, total: Floats, count: Floats, sign: int) -> Floats:
        """Of the best mean of this sign, against 0. Capping it keeps one spike from winning."""
        c = self._constraints
        reach, variance = c.reach[constraint] if sign > 0 else np.inf, c.variance[constraint]
        mean = np.clip(sign * total / np.maximum(count, 1), 0, reach)
        if np.isfinite(variance):
            return np.asarray((mean * (sign * total) - count * mean**2 / 2) / variance)
        # Near an end of its range x is far from Gaussian, so it is taken to have just two values.
        low, high = c.lower_bound[constraint], c.upper_bound[constraint]
        seen, expected = np.clip((sign * mean - low) / (high - low), 0, 1), low / (low - high)
        return np.asarray(count * (rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected)))


class MatchedChangeFinder(ChangeFinder):
    """Here "when" counts matches. Two more rows hold it in rounds, and then the matches so far and
    the rounds since the last.
    """

    def __init__(self, constraints: Constraints, *, pooled: bool = False) -> None:
        """A `pooled` match stands for all the rounds since the one before."""
        super().__init__(constraints)
        self._pooled = pooled

    def fresh(self) -> Floats:
        return np.zeros((len(self._constraints), 5, WIDTH))

    def advance(
        self, state: Floats, chosen: Integers, observed: Matches, rounds: range, age: int
    ) -> None:
        found = observed.ends, observed.rounds, observed.values
        when = rounds.start, rounds.stop, age
        _advance_matched(*found, *when, self._pooled, self._steps, chosen, state)

    def change(self, state: Floats, constraint: int, age: int, since: int) -> Change:
        level, lowest, before, when, (matches, *_) = state[constraint]
        # Pooled blocks that missed terms look healthier than any state, and tell nothing.
        healthy = before * (not self._pooled)
        best, mean = self._best(constraint, level, lowest, healthy, matches - before)
        return Change(int(when[best]), mean)

    def _counts(self, state: Floats, age: int, since: Floats) -> tuple[Floats, Floats]:
        return state[:, 4, :1], state[:, 2]

    def progress(self, state: Floats) -> Floats:
        """For each constraint, its matches and the rounds since the last."""
        return state[:, 4, :2]


class PauliChangeFinder(MatchedChangeFinder):
    """Of single shots, it looks only at those that begin a run of bad ones."""

    def __init__(self, constraints: Constraints, coefficients: Floats) -> None:
        super().__init__(constraints)
        self._of_even = constraints.sign * coefficients[constraints.row]

    def advance(
        self, state: Floats, chosen: Integers, observed: Any, rounds: range, age: int
    ) -> None:
        if observed.matches is not None:
            return super().advance(state, chosen, observed.matches, rounds, age)
        steps = self._steps._replace(sign=self._of_even)
        return _advance_pauli(
            observed.parities, rounds.start, rounds.stop, age, steps, chosen, state
        )


@kernel
def _advance(
    values: Floats, first: int, stop: int, age: int, steps: _Steps, chosen: Integers, state: Floats
) -> None:
    """The lowest point is looked for before each round, so one round always follows it."""
    for constraint in chosen:
        own, estimates = state[constraint], values[steps.rows[constraint], first:stop]
        sign, offsets = broadcast(steps.sign[constraint]), load(steps.offsets, constraint)
        level, lowest, when = load(own, 0), load(own, 1), load(own, 2)
        for t in range(len(estimates)):
            when = if_less(lowest, level, when, broadcast(float(age + first + t)))
            lowest = if_less(level, lowest, level, lowest)
            level = add(level, multiply_add(sign, broadcast(estimates[t]), offsets))
        for row, vector in enumerate((level, lowest, when)):
            store(own, row, vector)


@kernel
def _advance_matched(
    ends: Integers,
    rounds: Rounds,
    values: Floats,
    first: int,
    stop: int,
    age: int,
    pooled: bool,
    steps: _Steps,
    chosen: Integers,
    state: Floats,
) -> None:
    """A change that a match is the first to show is put midway between it and the one before."""
    for constraint in chosen:
        own = state[constraint]
        sign, offsets = broadcast(steps.sign[constraint]), load(steps.offsets, constraint)
        level, lowest, before, when = load(own, 0), load(own, 1), load(own, 2), load(own, 3)
        matches, unseen_from = own[4, 0], age + first - int(own[4, 1])
        for match in within(ends, rounds, steps.rows[constraint], first, stop):
            now = age + rounds[match]
            began = unseen_from if pooled else unseen_from + now + 1 >> 1
            when = if_less(lowest, level, when, broadcast(float(began)))
            before = if_less(lowest, level, before, broadcast(matches))
            lowest = if_less(level, lowest, level, lowest)
            level = add(level, multiply_add(sign, broadcast(values[match]), offsets))
            matches, unseen_from = matches + 1, now + 1
        for row, vector in enumerate((level, lowest, before, when)):
            store(own, row, vector)
        own[4, 0], own[4, 1] = matches, age + stop - unseen_from


@kernel
def _up_to_last_bad(
    parities: Parities, row: int, first: int, stop: int, flip: Any
) -> tuple[int, int]:
    """The matches before the last bad one, and the bad ones among them. −1 if there is none."""
    matches = bad = 0
    found = -1, -1
    for at in range(first, stop, 64):
        matched = matched_in(parities, row, at, min(stop - at, 64))
        bad_ones = matched & (odd_in(parities, row, at, 64) ^ flip)
        bad += popcount(bad_ones)
        if bad_ones:
            found = matches + popcount(matched << np.uint64(leading_zeros(bad_ones))) - 1, bad - 1
        matches += popcount(matched)
    return found


@kernel
def _advance_pauli(
    parities: Parities,
    first: int,
    stop: int,
    age: int,
    steps: _Steps,
    chosen: Integers,
    state: Floats,
) -> None:
    """As `_advance_matched`. Here `steps.sign` is what a shot that reads +1 adds.

    The running sums are worked out from two counts, so their rounding does not depend on batching.
    """
    for constraint in chosen:
        own, row, size = state[constraint], steps.rows[constraint], abs(steps.sign[constraint])
        offsets, flip = (
            load(steps.offsets, constraint),
            ~ZERO if steps.sign[constraint] > 0 else ZERO,
        )
        of_good, more_if_bad = add(offsets, broadcast(-size)), broadcast(2 * size)
        lowest, before, when = load(own, 1), load(own, 2), load(own, 3)
        matches, unseen_from = own[4, 0], age + first - int(own[4, 1])
        bad = np.rint((own[0, 0] - matches * (steps.offsets[constraint, 0] - size)) / (2 * size))
        # Most lowest points are soon outdone. For the drift 0, that shows before any is looked at.
        step, outdone_above = steps.offsets[constraint, 0] - size, np.inf
        later, later_bad = _up_to_last_bad(parities, row, first, stop, flip)
        if later >= 0:
            outdone_above = (matches + later) * step + (bad + later_bad + 1e-6) * 2 * size
        for at in range(first, stop, 64):
            matched = matched_in(parities, row, at, min(stop - at, 64))
            if not matched:
                continue
            bad_ones = matched & (odd_in(parities, row, at, 64) ^ flip)
            runs = bad_ones & ~(bad_ones << ONE)
            if (matches + popcount(matched)) * step + bad * 2 * size > outdone_above and step < 0:
                runs = ZERO
            while runs:
                earlier = (runs & ~runs + ONE) - ONE
                count = broadcast(matches + popcount(matched & earlier))
                of_bad = multiply(broadcast(bad + popcount(bad_ones & earlier)), more_if_bad)
                level, gap_from = multiply_add(count, of_good, of_bad), unseen_from
                if matched & earlier:
                    gap_from = age + at + 64 - leading_zeros(matched & earlier)
                middle = float(gap_from + age + at + lowest_bit(runs) + 1 >> 1)
                when = if_less(lowest, level, when, broadcast(middle))
                before = if_less(lowest, level, before, count)
                lowest = if_less(level, lowest, level, lowest)
                runs &= runs - ONE
            matches, bad = matches + popcount(matched), bad + popcount(bad_ones)
            unseen_from = age + at + 64 - leading_zeros(matched)
        level = multiply_add(broadcast(matches), of_good, multiply(broadcast(bad), more_if_bad))
        for place, vector in enumerate((level, lowest, before, when)):
            store(own, place, vector)
        own[4, 0], own[4, 1] = matches, age + stop - unseen_from
