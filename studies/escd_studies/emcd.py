"""eMCD, the paper's baseline: each round measures one observable in its own eigenbasis.

It needs a lab that knows the observables, so it exists only here. Every observable has
eigenvalues ±1 and `max` 0. A detector that is not measured is frozen, its betting clock included.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.cbce import Cbce
from escd_core.betting.constraints import Constraints
from escd_studies.cell import Run, Seed, Timing

_BLOCK = 64

_ONE = np.ones(1)
EIGENVALUES = Constraints(
    side=np.zeros(1, np.int64),
    row=np.zeros(1, np.int64),
    sign=_ONE,
    limit=0 * _ONE,
    lower_bound=-_ONE,
    upper_bound=_ONE,
    variance=_ONE,
    reach=_ONE,
    weight=_ONE,
    healthiest=-_ONE,
    worst=_ONE,
    farthest=_ONE,
)


class Arm:
    """One observable's Shiryaev-Roberts statistic under CBCE betting.

    Outcomes are independent, so they are drawn and bet on a block ahead, and handed out singly.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.count, self.statistic, self.increments = 0, 0.0, 0.0
        self._rng, self._betting = rng, Cbce(EIGENVALUES, cusum=False)
        self._at_start = self._at_end = self._betting.fresh()
        self._start, self._mean = 0, math.nan
        self._outcomes = np.empty((1, 0))
        self._ahead: list[float] = []

    def measure(self, mean: float) -> None:
        if mean != self._mean or not self._ahead:
            self._look_ahead(mean)
        statistic = self._ahead.pop()
        self.increments += statistic / (self.statistic + 1)
        self.statistic = statistic
        self.count += 1

    def _look_ahead(self, mean: float) -> None:
        if self._ahead:  # The state has changed, so the unused outcomes are void.
            self._at_end = self._bet(self.count - self._start).state
        self._at_start, self._start, self._mean = self._at_end, self.count, mean
        self._outcomes = np.where(self._rng.random((1, _BLOCK)) < (1 + mean) / 2, 1.0, -1.0)
        self._at_end, ahead, _ = self._bet(_BLOCK)
        self._ahead = ahead[::-1].tolist()

    def _bet(self, count: int) -> Outcome:
        chosen, rounds = EIGENVALUES.side, range(count)
        return self._betting.advance(self._at_start, chosen, self._outcomes, rounds, self._start)


Policy = Callable[[Sequence[Arm]], Iterator[int]]
"""Yields the arm to measure next, and is resumed once that one has been measured."""


def round_robin(arms: Sequence[Arm]) -> Iterator[int]:
    return cycle(range(len(arms)))


def upper_confidence(arms: Sequence[Arm], delta: float) -> Iterator[int]:
    """The arm with the highest upper confidence bound on its mean increment; each once first."""
    bounds = [math.inf] * len(arms)
    while True:
        index = bounds.index(max(bounds))
        yield index
        arm = arms[index]
        bounds[index] = arm.increments / arm.count + math.sqrt(-2 * math.log(delta) / arm.count)


def run_emcd(
    healthy: Sequence[float], changed: Sequence[float], policy: Policy, timing: Timing, seed: Seed
) -> Run:
    """`healthy` and `changed` are the observables' means. They have equal weights."""
    arms = [Arm(seed.generator(2 + index)) for index in range(len(healthy))]
    statistics, threshold = [0.0] * len(arms), len(arms) / timing.alpha
    last = timing.change - 1 + timing.cap
    for now, index in zip(range(1, last + 1), policy(arms), strict=False):
        arms[index].measure((healthy if now < timing.change else changed)[index])
        statistics[index] = arms[index].statistic
        if sum(statistics) >= threshold:
            return Run.ending(now, True, timing)
    return Run.ending(last, False, timing)
