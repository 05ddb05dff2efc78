"""How long an alarm will take, worked out before any shot is spent. Approximate, not a bound."""

from typing import NamedTuple

import numpy as np

from escd_core.betting.capped import longest_gap
from escd_core.measurement.blocks import BLOCK, CAP
from escd_core.monitor.monitor import Monitor
from escd_core.rules.rule import BlockRule, Rule
from escd_shared.arrays import Floats

_NO_GROWTH, _NO_VIOLATION = 1e-200, 1e-30


class Delays(NamedTuple):
    """For each side, if it alone is violated. Its quickest rule decides."""

    typical: Floats
    worst: Floats
    """In the state with the most noise."""

    growth: Floats
    """The typical gain in log evidence a round."""


def expected_delays(monitor: Monitor, violation: float | Floats) -> Delays:
    """Mean rounds to an alarm under mixture betting. No side is violated past its spectrum."""
    sides = len(monitor.sides)
    best = Delays(np.full(sides, np.inf), np.full(sides, np.inf), np.zeros(sides))
    for rule in monitor.rules:
        c, ladder = rule.constraints, rule.ladder
        reach = c.sign * (c.farthest - c.limit)
        past = np.minimum(np.broadcast_to(violation, sides)[c.side], reach)
        values = c.limit + c.sign * past
        bias = rule.typical_mean(values) - values
        mean = np.maximum(past + c.sign * bias, _NO_VIOLATION)
        variance = rule.typical_variance(values)
        # Sharing weight among rungs costs about what lucky streaks gain, so both are left out.
        growth = rule.growth(mean, variance).max(axis=1, keepdims=True)
        typical, rate = _delay(monitor, rule, growth, c.weight[:, None])
        # No variable with this range and mean has a larger variance (Bhatia and Davis).
        widest = np.maximum((mean - c.lower_bound) * (c.upper_bound - mean), 0)
        growth = rule.growth(mean, np.minimum(c.variance, widest), worst=True)
        worst, _ = _delay(monitor, rule, growth, ladder.weight)
        np.minimum.at(best.typical, c.side, typical[:, 0])
        np.minimum.at(best.worst, c.side, worst.min(axis=1))
        np.maximum.at(best.growth, c.side, rate[:, 0])
    return best._replace(worst=np.maximum(best.worst, best.typical))


def _delay(monitor: Monitor, rule: Rule, growth: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The rounds to an alarm, and the growth a round, from the growth of one bet.

    After t bets that each count for c rounds, a Shiryaev-Roberts statistic is about
    c(e^(gt) − 1)/(1 − e^(−g)), and CUSUM's c·e^(gt). Its threshold is 1/(weight · alpha).
    """
    growth = np.maximum(growth, _NO_GROWTH)
    rarity = np.reshape(rule.rarity if monitor.facts.random_settings else 1.0, (-1, 1))
    alpha, wait, pace = monitor.spec.alpha, 0.0, growth / rarity
    if isinstance(rule, BlockRule) and rule.in_blocks:
        # A bet is then a block that has an estimate, and the alarm waits for its end.
        rounds = np.reshape(rule.block_rounds(), (-1, 1))
        gap, shots = np.maximum(rarity, rounds), rule.shots * rounds
        growth = np.minimum(growth * gap / rarity, CAP * np.maximum(shots / BLOCK, 1))
        rarity, wait, pace = gap, (rounds - 1) / 2, growth / gap
    threshold = 1 / (weight * alpha * np.minimum(rarity, longest_gap(alpha)))
    lasting = -np.expm1(-growth)
    with np.errstate(over="ignore"):
        bets = np.log1p(threshold * (1 if monitor.options.cusum else lasting)) / growth
        # The last bet overshoots, which counts where each gains much.
        return np.minimum(rarity * np.maximum(bets + lasting / 2, 1) + wait, 1e300), pace
