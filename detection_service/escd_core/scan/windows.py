"""The narrowest pairs of windows in which a series is proved to rise or to fall."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_core.scan.evidence import evidence
from escd_core.scan.pairs import Pairs
from escd_core.scan.series import Series
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

SHARE = 0.8
"""Of a series' risk. Oscillations get the rest."""


class Bracket(NamedTuple):
    """The series rises, or with a negative sign falls, somewhere between two edges."""

    series: Series
    sign: int
    start: int
    stop: int
    proved: bool = True
    split: int = 0
    """The edge between the two windows that proved it."""


def narrowest(found: Sequence[Bracket]) -> list[Bracket]:
    """Of those that several tests gave one series. Two that overlap may be one change."""
    kept: list[Bracket] = []
    for own in sorted(found, key=lambda each: each.stop - each.start):
        if not any(k.sign == own.sign and k.start < own.stop and own.start < k.stop for k in kept):
            kept.append(own)
    return kept


def brackets(
    series: Series,
    running: Floats,
    wave: Floats | None,
    pairs: Pairs,
    needed: float,
    best: float,
    also: tuple[Floats, float] | None = None,
) -> tuple[list[Bracket], float]:
    """Those whose evidence exceeds `needed`, and the most evidence so far.

    `wave` is the running sum of a fitted oscillation. What it explains is passed over. A pair must
    `also` show a move beyond a tolerance in these other running moments, if they are given.
    """
    scales = series.form.scales / np.abs(series.form.scales).sum()
    cost = -math.log(SHARE * series.weight)
    # The evidence is about half a squared z, and hardly ever more than the whole of it.
    screen, wave = (0.8, np.zeros(running.shape[1])) if wave is None else (2.0, wave)
    tested = running, scales, series.is_exact, series.tolerance
    limits = needed + cost, best + cost
    found, most = _narrowest(*tested, *(also or (running, 0.0)), wave, screen, pairs, *limits)
    listed = [Bracket(series, sign, a, c, split=b) for sign, a, b, c in found.tolist()]
    return listed, max(best, most - cost)


@kernel
def _narrowest(
    running: Floats,
    scales: Floats,
    exact: bool,
    tolerance: float,
    other: Floats,
    other_tolerance: float,
    wave: Floats,
    screen: float,
    pairs: Pairs,
    needed: float,
    best: float,
) -> tuple[Integers, float]:
    """Two rises that share no cell are two changes, and so are any rise and any fall."""
    taken = np.zeros((2, running.shape[1]), np.int64)
    found, count = np.empty((2 * running.shape[1], 4), np.int64), 0
    for at in range(len(pairs.cost)):
        a, b, c = np.uint64(pairs.start[at]), np.uint64(pairs.split[at]), np.uint64(pairs.stop[at])
        gap = variance = 0.0
        for row in range(len(scales)):
            n1, n2 = (
                running[row, b, 0] - running[row, a, 0],
                running[row, c, 0] - running[row, b, 0],
            )
            if n1 and n2:
                k1 = running[row, b, 1] - running[row, a, 1] - (wave[b] - wave[a])
                k2 = running[row, c, 1] - running[row, b, 1] - (wave[c] - wave[b])
                total, inverse = running[row, c, 1] - running[row, a, 1], 1 / (n1 * n2)
                squares = running[row, c, 2] - running[row, a, 2] - total**2 / (n1 + n2)
                gap += scales[row] * (k2 * n1 - k1 * n2) * inverse
                variance += scales[row] ** 2 * squares * inverse
        excess, cost = abs(gap) - tolerance, pairs.cost[at]
        if excess <= 0 or excess**2 < screen * (cost + min(best, needed)) * variance:
            continue
        sign, own = (1, taken[1]) if gap > 0 else (-1, taken[0])
        free = own[a] == own[c]
        if not free and excess**2 < screen * (cost + best) * variance:
            continue
        start, split, stop = pairs.start[at], pairs.split[at], pairs.stop[at]
        strength = evidence(running, scales, exact, tolerance, sign, start, split, stop) - cost
        if other_tolerance and strength > min(best, needed):
            moved = evidence(other, scales, False, other_tolerance, sign, start, split, stop)
            strength = min(strength, moved - cost)
        best = max(best, strength)
        if free and strength >= needed:
            found[count] = sign, start, split, stop
            count += 1
            for edge in range(start, len(own)):
                own[edge] += min(edge, stop) - start
    return found[:count], best
