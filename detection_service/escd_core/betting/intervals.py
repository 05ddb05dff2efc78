"""How far a mean may lie from its estimate, at any sample size and except with a given chance.

Each function takes constraints whose limits are all 0, and for each the count, sum and sum of
squares of its estimates. It returns the least that sign · (traceless value) can be.
"""

import numpy as np
from scipy.special import rel_entr

from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import FLOOR, Ladder
from escd_shared.arrays import Floats


def chernoff(constraints: Constraints, moments: Floats, risk: Floats) -> Floats:
    """For a Pauli's shots: the least rate q of bad ones with n·KL(seen, q) ≤ ln(1/risk)."""
    count, total, _ = moments.T
    size = constraints.reach
    seen = np.clip((1 + constraints.sign * total / np.maximum(count, 1) / size) / 2, 0, 1)
    low, high = np.zeros_like(seen), seen
    for _ in range(50):
        q = (low + high) / 2
        divergence = rel_entr(seen, q) + rel_entr(1 - seen, 1 - q)
        excluded = divergence > -np.log(risk) / np.maximum(count, 1e-300)
        low, high = np.where(excluded, q, low), np.where(excluded, high, q)
    return np.asarray(size * (2 * low - 1))


def inverted_bets(c: Constraints, ladder: Ladder, moments: Floats, risk: Floats) -> Floats:
    """Every limit against which one rung would have won 1/(its share of `risk`) is excluded.

    A rung that can lose the share s has ln L ≥ λx − C·λ²x² − ln N, with C = (−ln(1 − s) − s)/s².
    So the sums bound its winnings, and the nearest excluded limit is the root of a quadratic. The
    true winnings only grow as the limit moves further off, since `c.lower_bound` holds for any.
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
