"""The fixed bets that a constraint's evidence is spread over."""

from dataclasses import dataclass

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_shared.arrays import Floats

FLOOR = 0.2
"""The least that a rung above the safe range multiplies by, before it is normalised."""

SAFE_FRACTIONS = np.array([
    0.95, 0.8, 0.6, 0.42, 0.28, 0.17, 0.1, 0.055, 0.03, 0.015, 0.007, 0.003, 12e-4, 5e-4, 2e-4, 8e-5
])  # fmt: skip
"""Fractions of −1/l, the largest bet that keeps 1 + λx positive."""

_ANGLE_FRACTIONS = np.array([
    0.8, 0.55, 0.37, 0.25, 0.17, 0.11, 0.072, 0.046, 0.029, 0.018, 0.011,
    6e-3, 3e-3, 14e-4, 6e-4, 2e-4
])  # fmt: skip

RUNGS = len(SAFE_FRACTIONS)


@dataclass(frozen=True, eq=False)
class Ladder:
    """(constraints, RUNGS) arrays. A rung's increment is max(1 + bet·x, floor) / normaliser."""

    bet: Floats
    floor: Floats
    normaliser: Floats
    weight: Floats
    """A constraint's add up to its weight."""

    def least_growth(self, mean: Floats, variance: Floats, lower_bound: Floats) -> Floats:
        """Each rung's mean log-increment if x has two values, the lower as low as can hurt.

        No x with this mean and variance grows more slowly, and a Pauli's shots grow just so.
        """
        mean, variance = mean[:, None], variance[:, None]
        low = np.where(self.floor > 0, (FLOOR - 1) / self.bet, lower_bound[:, None])
        chance, high = variance / (variance + (mean - low) ** 2), mean + variance / (mean - low)
        gain = chance * np.log1p(self.bet * low) + (1 - chance) * np.log1p(self.bet * high)
        return np.asarray(gain - np.log(self.normaliser))


def build_ladder(constraints: Constraints, alpha: float) -> Ladder:
    cap = -1 / constraints.lower_bound[:, None]
    variance = constraints.variance[:, None]
    # The best bet is about mean / variance, so no change calls for more than this.
    top = np.minimum(0.5 / np.sqrt(variance), constraints.reach[:, None] / variance)
    # A bet below this gains no evidence within 1/alpha rounds.
    bottom = np.clip(np.sqrt(alpha / variance), top * 1e-4, top * 1e-2)
    # The steps widen toward the bottom, where a rung is rarely the one that decides.
    wide = top * (bottom / top) ** np.linspace(0, 1, RUNGS) ** 1.4
    bet = np.where(top > 2.5 * cap, wide, cap * SAFE_FRACTIONS)
    safe = bet <= cap * SAFE_FRACTIONS[0]
    weight = np.sqrt(bet)
    weight *= constraints.weight[:, None] / weight.sum(axis=1, keepdims=True)
    return Ladder(
        bet, np.where(safe, 0.0, FLOOR), np.where(safe, 1.0, normaliser(bet, variance)), weight
    )


def safe_ladder(constraints: Constraints) -> Ladder:
    """For an x whose variance has no proved bound."""
    return _safe(constraints, SAFE_FRACTIONS, np.sqrt(SAFE_FRACTIONS))


def likelihood_ratio_ladder(constraints: Constraints) -> Ladder:
    """For an x with two values, of which the bad one has the chance q on the bound.

    A rung is the likelihood ratio of a chance p > q. They are spaced in arcsin √p, in which a shot
    has the same noise at every p, so that they suit a bound near ±1 as well as one near 0.
    """
    c = constraints
    q = (c.lower_bound / (c.lower_bound - c.upper_bound))[:, None]
    rest = np.arccos(np.sqrt(q))
    fractions = 1 - (np.sin(rest * (1 - _ANGLE_FRACTIONS)) / np.sin(rest)) ** 2
    return _safe(c, fractions, _ANGLE_FRACTIONS**0.3)


def _safe(constraints: Constraints, fractions: Floats, weights: Floats) -> Ladder:
    bet = fractions / -constraints.lower_bound[:, None]
    weight = constraints.weight[:, None] * weights / weights.sum()
    return Ladder(bet, np.zeros_like(bet), np.ones_like(bet), weight)


def normaliser(bet: Floats, variance: Floats) -> Floats:
    """The most that max(1 + λx, FLOOR) can average when x has mean ≤ 0 and variance ≤ V.

    The floor adds (u + |u|)/2 with u = −λx − gap, and E|u| ≤ √(E u²) = √(λ²V + gap²) at mean 0.
    """
    gap, spread = 1 - FLOOR, bet**2 * variance
    return np.asarray(1 + spread / (2 * (np.sqrt(spread + gap**2) + gap)))
