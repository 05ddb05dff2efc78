"""How long an alarm will take, worked out before any shot is spent. Approximate, not a bound."""

from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Floats
from escd_verifier.detection.monitor import Monitor
from escd_verifier.evidence.ladder import FLOOR, Ladder
from escd_verifier.evidence.matched import longest_gap
from escd_verifier.evidence.rule import Rule

_NO_GROWTH = 1e-200


class Delays(NamedTuple):
    """For each side, if it alone is violated. Its quickest rule decides."""

    typical: Floats
    worst: Floats
    """In the state with the most noise."""

    growth: Floats
    """The typical gain in log evidence a round."""


def expected_delays(monitor: Monitor, violation: float | Floats) -> Delays:
    """Mean rounds to an alarm under mixture betting."""
    sides = len(monitor.sides)
    best = Delays(np.full(sides, np.inf), np.full(sides, np.inf), np.zeros(sides))
    for rule in monitor.rules:
        c, ladder = rule.constraints, rule.ladder
        mean = np.broadcast_to(violation, sides)[c.side]
        variance = rule.typical_variance(c.limit + c.sign * mean)
        if rule.name == "shadow":
            spectra = [monitor.observables[monitor.sides[s].observable].spectrum for s in c.side]
            growth = _spiky_growth(ladder, mean, variance, np.abs(spectra).max(axis=1))
        else:
            growth = _least_growth(ladder, mean, variance, c.lower_bound)
        # Sharing weight among rungs costs about what lucky streaks gain, so both are left out.
        growth = growth.max(axis=1, keepdims=True)
        typical, rate = _delay(monitor, rule, growth, c.weight[:, None])
        # No variable with this range and mean has a larger variance (Bhatia and Davis).
        widest = np.maximum((mean - c.lower_bound) * (c.upper_bound - mean), 0)
        growth = _least_growth(ladder, mean, np.minimum(c.variance, widest), c.lower_bound)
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
    if rule.name == "matched":
        growth = growth * monitor.shape.shots_per_setting
    threshold = 1 / (weight * monitor.alpha * np.minimum(rarity, longest_gap(monitor.alpha)))
    lasting = -np.expm1(-growth)
    with np.errstate(over="ignore"):
        bets = np.log1p(threshold * (1 if monitor.options.cusum else lasting)) / growth
        # The last bet overshoots, which counts where each gains much.
        return np.minimum(rarity * np.maximum(bets + lasting / 2, 1), 1e300), growth / rarity


def _least_growth(ladder: Ladder, mean: Floats, variance: Floats, lower_bound: Floats) -> Floats:
    """Each rung's mean log-increment if x has two values, the lower as low as can hurt.

    No x with this mean and variance grows more slowly, and a Pauli's shots grow just so.
    """
    mean, variance = mean[:, None], variance[:, None]
    low = np.where(ladder.floor > 0, (FLOOR - 1) / ladder.bet, lower_bound[:, None])
    chance, high = variance / (variance + (mean - low) ** 2), mean + variance / (mean - low)
    gain = chance * np.log1p(ladder.bet * low) + (1 - chance) * np.log1p(ladder.bet * high)
    return np.asarray(gain - np.log(ladder.normaliser))


def _spiky_growth(ladder: Ladder, mean: Floats, variance: Floats, radius: Floats) -> Floats:
    """Each rung's mean log-increment, if x is 0 or ±spike as a Pauli's shadow is.

    Any part of the mean that the spikes cannot carry is steady.
    """
    square = (variance + mean**2)[:, None]
    spike = np.minimum(np.maximum(square / radius[:, None], np.sqrt(square)), 0.95 / ladder.bet)
    stake, chance = ladder.bet * spike, square / spike**2
    tilt = np.minimum(mean[:, None] / spike, chance)
    loss = -chance / 2 * np.log1p(-(stake**2)) - tilt * (np.arctanh(stake) - stake)
    return np.asarray(ladder.bet * mean[:, None] - loss - np.log(ladder.normaliser))
