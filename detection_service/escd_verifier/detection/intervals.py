"""How far a mean may lie from its estimate, at any sample size and except with a given chance.

Each function takes a rule whose limits are all 0, and for each constraint the count, sum and sum of
squares of its estimates. It returns the least that sign · (traceless value) can be.
"""

from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from escd_shared.arrays import Floats
from escd_verifier.evidence.constraints import Constraints
from escd_verifier.evidence.ladder import FLOOR, Ladder, build_ladder, safe_ladder
from escd_verifier.evidence.rule import Rule


def chernoff(constraints: Constraints, moments: Floats, risk: float) -> Floats:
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


def inverted_bets(rule: Rule, moments: Floats, risk: Floats) -> Floats:
    """Every limit against which one rung would have won 1/(its share of `risk`) is excluded.

    A rung that can lose the share s has ln L ≥ λx − C·λ²x² − ln N, with C = (−ln(1 − s) − s)/s².
    So the sums bound its winnings, and the nearest excluded limit is the root of a quadratic. The
    true winnings only grow as the limit moves further off.
    """
    c, (count, total, squares) = rule.constraints, moments.T[:, :, None]
    ladder, lower_bound = _ladder_for_any_limit(rule, count[:, 0])
    loss = np.where(ladder.floor > 0, 1 - FLOOR, -ladder.bet * lower_bound[:, None])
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


def _ladder_for_any_limit(rule: Rule, count: Floats) -> tuple[Ladder, Floats]:
    c = rule.constraints
    widest = replace(c, lower_bound=c.lower_bound - c.reach)
    if rule.name != "shadow":
        return safe_ladder(widest), widest.lower_bound
    return build_ladder(widest, 1 / max(count.max(), 1)), widest.lower_bound
