"""How far a mean may lie from its estimate, at any sample size and except with a given chance.

Each function takes the count, sum and sum of squares of some estimates, for each constraint. It
returns the least that sign · (traceless value) can be. If the value wanders, that is the least that
its peak can be.
"""

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import FLOOR, Ladder
from escd_shared.arrays import Floats

_TILTS = 2.0 ** (3 - np.arange(32) / 2)
"""From 8, for shots that all agree, to the best for 2·10⁹ fair coins."""


def divergence(seen: Floats, rate: Floats) -> Floats:
    """KL(seen, rate) of two coins. SciPy's `rel_entr` would take a tenth of a second to load."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ones, zeros = (
            np.where(p > 0, p * np.log(p / q), 0) for p, q in ((seen, rate), (1 - seen, 1 - rate))
        )
    return np.asarray(ones + zeros)


def chernoff(sign: Floats, size: Floats, moments: Floats, risk: Floats) -> Floats:
    """For a Pauli's shots, ±size: the least rate q of bad ones with n·KL(seen, q) ≤ ln(1/risk)."""
    count, seen = _rate(sign, size, moments)
    low, high = np.zeros_like(seen), seen
    for _ in range(50):
        q = (low + high) / 2
        excluded = divergence(seen, q) > -np.log(risk) / np.maximum(count, 1e-300)
        low, high = np.where(excluded, q, low), np.where(excluded, high, q)
    return np.asarray(size * (2 * low - 1))


def chernoff_at_all_times(sign: Floats, size: Floats, moments: Floats, risk: Floats) -> Floats:
    """As `chernoff`, but it holds at every count at once.

    While bad shots come at a rate of at most q, exp(t·bad)/(1 + q·(e^t − 1))^n is a
    supermartingale. Each of the tilts t excludes the q at which that has reached 1/(its risk).
    """
    count, seen = _rate(sign, size, moments)
    needed = np.log(len(_TILTS) / risk) / np.maximum(count, 1)
    least, some = np.zeros_like(seen), count > 0
    rates = np.expm1(np.outer(_TILTS, seen[some]) - needed[some]) / np.expm1(_TILTS)[:, None]
    least[some] = rates.max(axis=0, initial=0)
    return np.asarray(size * (2 * least - 1))


def _rate(sign: Floats, size: Floats, moments: Floats) -> tuple[Floats, Floats]:
    count, total, _ = moments.T
    return count, np.clip((1 + sign * total / np.maximum(count, 1) / size) / 2, 0, 1)


def inverted_bets(c: Constraints, ladder: Ladder, moments: Floats, risk: Floats) -> Floats:
    """Every limit against which one rung would have won 1/(its share of `risk`) is excluded.

    A rung that can lose the share s has ln L ≥ λx − C·λ²x² − ln N, with C = (−ln(1 − s) − s)/s².
    So the sums bound its winnings, and the nearest excluded limit is the root of a quadratic. The
    true winnings only grow as the limit moves further off, since `c.lower_bound` holds for any.
    If the ladder does not depend on the count, this holds at every count at once.
    """
    count, total, squares = moments.T[:, :, None]
    loss = np.where(ladder.floor > 0, 1 - FLOOR, -ladder.bet * c.lower_bound[:, None])
    curvature = (-np.log1p(-loss) - loss) / loss**2 * ladder.bet**2
    mean, share = total / np.maximum(count, 1), ladder.weight / c.weight[:, None]
    needed = (
        curvature * np.maximum(squares - total * mean, 0)
        + count * np.log(ladder.normaliser)
        - np.log(risk[:, None] * share)
    )
    slope = ladder.bet * count
    room = slope**2 - 4 * curvature * count * needed
    distance = np.full_like(room, np.inf)
    np.divide(2 * needed, slope + np.sqrt(np.abs(room)), out=distance, where=room > 0)
    return np.asarray(c.sign * mean[:, 0] - distance.min(axis=1))
