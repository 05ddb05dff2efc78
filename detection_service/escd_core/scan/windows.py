"""The narrowest pairs of windows in which a series is proved to rise or to fall."""

import math
from typing import NamedTuple

import numpy as np

from escd_core.scan.cells import mean_and_variance
from escd_core.scan.evidence import evidence
from escd_core.scan.pairs import Pairs
from escd_core.scan.series import Series
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

SHARE = 0.8
"""Of a series' risk. Oscillations get the rest."""

_NINE_IN_TEN = 1.2816
"""The normal quantile."""


class Bracket(NamedTuple):
    """The series rises, or with a negative sign falls, somewhere between two edges."""

    series: Series
    sign: int
    start: int
    stop: int
    proved: bool = True


def brackets(
    series: Series, running: Floats, wave: Floats | None, pairs: Pairs, needed: float, best: float
) -> tuple[list[Bracket], float]:
    """Those whose evidence exceeds `needed`, and the most evidence so far.

    `wave` is the running sum of a fitted oscillation. What it explains is passed over.
    """
    scales, cost = _unit(series.form.scales), -math.log(SHARE * series.weight)
    # The evidence is about half a squared z, and hardly ever more than the whole of it.
    screen, wave = (0.8, np.zeros(running.shape[1])) if wave is None else (2.0, wave)
    tested = running, scales, series.is_exact, series.tolerance
    found, most = _narrowest(*tested, wave, screen, pairs, needed + cost, best + cost)
    return [Bracket(series, *each) for each in found.tolist()], max(best, most - cost)


def _unit(scales: Floats) -> Floats:
    return np.asarray(scales / np.abs(scales).sum())


@kernel
def _narrowest(
    running: Floats,
    scales: Floats,
    exact: bool,
    tolerance: float,
    wave: Floats,
    screen: float,
    pairs: Pairs,
    needed: float,
    best: float,
) -> tuple[Integers, float]:
    """Two rises that share no cell are two changes, and so are any rise and any fall."""
    taken = np.zeros((2, running.shape[1]), np.int64)
    found, count = np.empty((2 * running.shape[1], 3), np.int64), 0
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
        best = max(best, strength)
        if free and strength >= needed:
            found[count, 0], found[count, 1], found[count, 2] = sign, start, stop
            count += 1
            for edge in range(start, len(own)):
                own[edge] += min(edge, stop) - start
    return found[:count], best


def smallest_step(series: Series, running: Floats, middle: int, needed: float) -> float:
    """Roughly, the step of its value at that edge that would be found nine times in ten.

    `needed` includes the pair's cost. Each row moves toward ½, where noise is greatest.
    """
    mean, variance = mean_and_variance(running[:, -1])
    counts = running[:, [middle, -1], 0] - running[:, [0, middle], 0]
    kind = series.two_valued, series.is_exact, series.tolerance
    sizes, cost = np.abs(series.form.scales), -math.log(SHARE * series.weight)
    step = _smallest_step(
        counts, np.minimum(mean, 1 - mean), variance, _unit(sizes), *kind, needed + cost
    )
    return step * float(sizes.sum())


@kernel
def _smallest_step(
    counts: Floats,
    means: Floats,
    variances: Floats,
    scales: Floats,
    two_valued: bool,
    exact: bool,
    tolerance: float,
    needed: float,
) -> float:
    """By bisection on the moments to be expected, in 32 cells."""
    running, low, high, step = np.zeros((len(means), 33, 3)), 0.0, 1 - means.max(), math.inf
    for _ in range(20):
        shift, error = (low + high) / 2, 0.0
        for row in range(len(means)):
            spread = 0.0
            for cell in range(32):
                n, mean = counts[row, cell // 16] / 16, means[row] + shift * (cell // 16)
                square = mean if two_valued else variances[row] + mean**2
                spread += (square - mean**2) / (256 * max(n, 1 / 16))
                for power, moment in enumerate((1.0, mean, square)):
                    running[row, cell + 1, power] = running[row, cell, power] + n * moment
            # One more shot allows for counts being whole numbers.
            error += scales[row] * (math.sqrt(max(spread, 0)) + 1 / max(counts[row, 1], 1))
        if evidence(running, scales, exact, tolerance, 1, 0, 16, 32) >= needed:
            high, step = shift, shift + _NINE_IN_TEN * error
        else:
            low = shift
    return step if step < 1 - means.max() else math.inf
