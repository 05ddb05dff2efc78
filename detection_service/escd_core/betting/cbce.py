"""CBCE betting: universal-portfolio experts on dyadic intervals, mixed by sleeping coin betting.

See Jun, Orabona, Wright and Willett, "Improved Strongly Adaptive Online Learning using Coin
Betting" (2017). At round t, level k holds the expert whose interval of length 2^k contains t.
"""

import math

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.constraints import Constraints
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

NODES = 32
LARGEST_FRACTION = 0.99

# Gauss-Chebyshev nodes: with equal weights they integrate against Beta(1/2, 1/2).
_FRACTIONS = LARGEST_FRACTION * (1 - np.cos((np.arange(NODES) + 0.5) * np.pi / NODES)) / 2
# An expert is its nodes' wealth, then these. Slot 0 of a constraint's row is its statistic.
_REWARDS, _WEALTH, _PRIOR = NODES, NODES + 1, NODES + 2
_EXPERT = NODES + 3
_NEGLIGIBLE = 1e-250
_ROUNDING = 1e-14


class Cbce:
    def __init__(self, constraints: Constraints, cusum: bool) -> None:
        self._constraints = constraints
        self._cusum = cusum

    def fresh(self) -> Floats:
        return np.zeros((len(self._constraints), 1))

    def advance(
        self, state: Floats, chosen: Integers, observed: Floats, rounds: range, age: int
    ) -> Outcome:
        """All constraints have one age, so all must be chosen."""
        c, values = self._constraints, observed[:, rounds.start : rounds.stop].copy()
        grown = np.zeros((len(state), 1 + (age + rounds.stop).bit_length() * _EXPERT))
        grown[:, : state.shape[1]] = state
        scale, before = c.sign / -c.lower_bound, age + rounds.start
        totals = _advance(values, c.row, scale, c.limit, c.weight, self._cusum, before, grown)
        return Outcome(grown, totals, np.full(len(state), totals.max()))

    def evidence(self, state: Floats) -> Floats:
        return state[:, 0] * self._constraints.weight

    def reweighted(self, state: Floats, before: Floats, after: Floats) -> Floats:
        statistic = state[:, :1] * (before.sum(axis=1) / after.sum(axis=1))[:, None]
        return np.hstack([statistic, state[:, 1:]])


@kernel
def _wake(expert: Floats, start: int, levels: int) -> None:
    expert[:NODES] = 1 / NODES
    expert[_REWARDS], expert[_WEALTH] = 0.0, 1.0
    expert[_PRIOR] = 1 / (float(start) ** 2 * levels)


@kernel
def _expert_bet(expert: Floats) -> float:
    """The wealth-weighted mean of the nodes. The wealth has seen earlier rounds only."""
    weighted = total = 0.0
    for node in range(NODES):
        weighted += expert[node] * _FRACTIONS[node]
        total += expert[node]
    return weighted / total


@kernel
def _mixed_bet(experts: Floats, t: int, bets: Floats, stakes: Floats) -> float:
    """Fills in each expert's bet and stake, and mixes the bets by prior times positive stake."""
    staked = staked_bets = priors = prior_bets = 0.0
    for level in range(len(experts)):
        expert = experts[level]
        age = t % (1 << level)
        if age == 0:
            _wake(expert, t, len(experts))
        bets[level] = _expert_bet(expert)
        stakes[level] = expert[_WEALTH] * expert[_REWARDS] / (age + 1)
        weight = expert[_PRIOR] * max(stakes[level], 0.0)
        staked += weight
        staked_bets += weight * bets[level]
        priors += expert[_PRIOR]
        prior_bets += expert[_PRIOR] * bets[level]
    return staked_bets / staked if staked > 0 else prior_bets / priors


@kernel
def _learn(expert: Floats, x: float, bet: float, stake: float, increment: float) -> None:
    own = 1 + bet * x
    reward = min(max(math.log(own / increment), -1.0 if stake > 0 else 0.0), 1.0)
    if abs(reward) < _ROUNDING:
        # The expert's bet was the mixed bet. Any positive stake outvotes the priors, so a
        # rounding error must not become one.
        reward = 0.0
    expert[_WEALTH] += reward * stake
    expert[_REWARDS] += reward
    # The nodes' wealth grows by `own` in all, so dividing keeps its sum near 1. The floor
    # keeps a long-losing node out of the slow subnormal range.
    shrink = 1 / own
    for node in range(NODES):
        expert[node] = max(expert[node] * (1 + _FRACTIONS[node] * x) * shrink, _NEGLIGIBLE)


@kernel
def _advance(
    values: Floats,
    rows: Integers,
    scale: Floats,
    limit: Floats,
    weight: Floats,
    cusum: bool,
    rounds_before: int,
    state: Floats,
) -> Floats:
    """The total after each round. Here x is in units of −l, so a bet is a fraction of 1."""
    totals = np.zeros(values.shape[1])
    bets, stakes = np.empty(64), np.empty(64)
    for constraint in range(len(rows)):
        experts = state[constraint, 1:].reshape(-1, _EXPERT)
        statistic, levels = state[constraint, 0], 0
        for column in range(len(totals)):
            t = rounds_before + column + 1
            while t >> levels:
                levels += 1
            x = scale[constraint] * (values[rows[constraint], column] - limit[constraint])
            increment = 1 + _mixed_bet(experts[:levels], t, bets, stakes) * x
            statistic = increment * (max(statistic, 1.0) if cusum else statistic + 1)
            totals[column] += weight[constraint] * statistic
            # At x = 0, which is common, every reward is 0 and no wealth moves.
            if x != 0:
                for level in range(levels):
                    _learn(experts[level], x, bets[level], stakes[level], increment)
        state[constraint, 0] = statistic
    return totals
