"""When each constraint began to be violated, estimated in fixed memory and with no guarantee.

If x has mean m1 ≤ 0 and then m2 > 0, the likeliest change is where the running sum of x − drift
was lowest, for a drift midway between the two. The means are unknown, so each constraint follows
eight drifts, and the best of their eight candidates is chosen when an alarm asks.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_verifier.evidence.constraints import Constraints
from escd_verifier.vectors import WIDTH, add, broadcast, if_less, load, multiply_add, store

_DRIFT_FRACTIONS = np.append(0.0, 3.0 ** np.arange(2 - WIDTH, 1))


@dataclass(frozen=True)
class Change:
    rounds_before: int
    mean: float
    """Of the traceless estimate, from the change on."""


class Steps(NamedTuple):
    """What a round adds to a constraint's running sums: sign · estimate + offset."""

    rows: Integers
    sign: Floats
    offsets: Floats


class ChangeTracker:
    """The state is (constraints, 3, drifts): the running sum, its lowest value, and when."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = c = constraints
        self._drifts = np.minimum(c.reach, np.sqrt(c.variance))[:, None] / 2 * _DRIFT_FRACTIONS
        self.steps = Steps(c.row, c.sign, -(c.sign * c.limit)[:, None] - self._drifts)

    def fresh(self) -> Floats:
        return np.zeros((len(self._constraints), 3, WIDTH))

    def advance(self, state: Floats, rounds_before: int, values: Floats) -> None:
        _advance(values, self.steps, rounds_before, state)

    def sums(self, state: Floats, rounds: int) -> Floats:
        """For each constraint, the sum of the traceless estimates so far."""
        c = self._constraints
        return c.sign * state[:, 0, 0] + c.limit * rounds

    def change(self, state: Floats, rounds: int, constraint: int) -> Change:
        c = self._constraints
        level, lowest, before = state[constraint]
        after = rounds - before
        sum_after = level - lowest + self._drifts[constraint] * after
        variance, reach = c.variance[constraint], c.reach[constraint]
        violated = _log_likelihood(sum_after, after, variance, reach)
        # How far inside its range the state was before tells as much about the moment of change.
        # It must not pick a candidate that explains little of the violation, though.
        healthy = _log_likelihood(sum_after - level[0], before, variance, np.inf)
        best = np.argmax(np.where(violated >= violated.max() / 2, violated + healthy, -1))
        mean = c.limit[constraint] + c.sign[constraint] * sum_after[best] / after[best]
        return Change(int(before[best]), float(mean))


def _log_likelihood(total: Floats, rounds: Floats, variance: float, reach: float) -> Floats:
    """Gaussian, of the best mean in [0, reach] against 0. The cap keeps one spike from winning."""
    mean = np.clip(total / np.maximum(rounds, 1), 0, reach)
    return np.asarray((mean * total - rounds * mean**2 / 2) / variance)


@kernel
def load_track(state: Floats, constraint: int) -> Any:
    first = 3 * constraint
    return load(state, first), load(state, first + 1), load(state, first + 2)


@kernel
def store_track(state: Floats, constraint: int, track: Any) -> None:
    for part in range(3):
        store(state, 3 * constraint + part, track[part])


@kernel
def load_step(steps: Steps, constraint: int) -> Any:
    return broadcast(steps.sign[constraint]), load(steps.offsets, constraint)


@kernel
def follow(track: Any, estimate: Any, step: Any, now: float) -> Any:
    """The lowest point is looked for before each round, so one round always follows it."""
    level, lowest, lowest_at = track
    return (
        add(level, multiply_add(step[0], estimate, step[1])),
        if_less(level, lowest, level, lowest),
        if_less(lowest, level, lowest_at, broadcast(now)),
    )


@kernel
def _advance(values: Floats, steps: Steps, rounds_before: int, state: Floats) -> None:
    for constraint in range(len(steps.rows)):
        estimates = values[steps.rows[constraint]]
        step, track = load_step(steps, constraint), load_track(state, constraint)
        for t in range(len(estimates)):
            track = follow(track, broadcast(estimates[t]), step, float(rounds_before + t))
        store_track(state, constraint, track)
