"""Oscillations: peaks of a series' spectrum that are significant, and stand out.

A frequency is in cycles over all the cells.
"""

import math
from typing import NamedTuple

import numpy as np

from escd_core.scan import windows
from escd_core.scan.cells import mean_and_variance
from escd_core.scan.evidence import STAKES, penalty
from escd_core.scan.series import Series
from escd_shared.arrays import Complexes, Floats

_FIRST = 5
"""In half cycles. Slower ones are left to the windows."""

_PHASES, _MOST_PEAKS = 8, 4


class Peaks(NamedTuple):
    frequencies: list[float]
    """Without the harmonics of a stronger one."""

    wave: Floats | None
    """What all of them add to the series' running sum."""

    evidence: float


def peaks(series: Series, moments: Floats, needed: float, *, independent: bool = True) -> Peaks:
    """The evidence is of the data as they are. Fits only choose which frequencies to test.

    Unless the shots are `independent`, a peak must be as significant against the power around it.
    """
    counts, totals, _ = moments.T
    mean, variance = mean_and_variance(moments.sum(axis=0))
    rest, found, wave, best = totals - counts * mean, list[float](), None, 0.0
    halves = np.arange(_FIRST, len(moments) + 1)
    # As with windows, each octave gets the same share.
    tests = halves * np.sum(1 / halves) * _PHASES * len(STAKES)
    costs = np.log(tests / ((1 - windows.SHARE) * series.weight))
    standing = 8 + np.log(halves) if independent else 2 * (needed + costs)
    for _ in range(_MOST_PEAKS if len(halves) and variance else 0):
        power = _power(rest) / (variance * counts.sum())
        if (half := _highest_peak(power, power[_FIRST:] - costs, counts, standing)) is None:
            break
        strength = _evidence(moments, rest, half / 2, series.tolerance) - costs[half - _FIRST]
        best = max(best, strength)
        if strength < needed:
            break
        frequency, fitted = _fit(counts, rest, half / 2)
        rest, wave = rest - fitted, np.append(0, fitted.cumsum()) + (0 if wave is None else wave)
        if not any(abs(frequency - round(frequency / each) * each) < 1.5 for each in found):
            found.append(frequency)
    return Peaks(found, wave, best)


def _power(rest: Floats) -> Floats:
    """At every half cycle."""
    return np.asarray(np.abs(np.fft.rfft(rest, 2 * len(rest))) ** 2)


def _highest_peak(power: Floats, promise: Floats, counts: Floats, standing: Floats) -> int | None:
    """A step, a burst or a random walk has power at many frequencies, and no peak among them.

    A peak has `standing` times the power around it.
    """
    if not len(halves := np.flatnonzero(promise > 0) + _FIRST):
        return None
    sums = np.append(0, power.cumsum())
    lowest, highest = np.minimum(halves // 2, halves - 5).clip(1), (2 * halves).clip(0, len(power))
    below, above = halves - 2, (halves + 3).clip(0, len(power))
    around = sums[below] - sums[lowest] + sums[highest] - sums[above]
    around /= below - lowest + highest - above
    halves = halves[power[halves] > standing[halves - _FIRST] * around]
    # Where bases take turns, each slow change also shows beside the frequencies of those turns.
    turns = _power(counts - counts.mean()) / counts.sum() ** 2
    for half in halves[np.argsort(-promise[halves - _FIRST])].tolist():
        shifts = np.arange(3, min(2 * half - 2, len(power)))
        if 3 * (turns[shifts] * power[np.abs(half - shifts)]).max(initial=0) < power[half]:
            return int(half)
    return None


def _turns(cells: int, frequency: float) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * frequency / cells * np.arange(cells)))


def _evidence(moments: Floats, rest: Floats, frequency: float, tolerance: float) -> float:
    """Bet on each cell in proportion to a cosine, shifted so that the stakes add up to 0.

    The centre is the mean of the cells before, so the first that has shots is not bet on.
    """
    turns, arc = _turns(len(rest), frequency), 2 * np.pi / _PHASES
    cosine = (turns * np.exp(-1j * arc * np.rint(np.angle(rest @ turns) / arc))).real
    before = moments.cumsum(axis=0) - moments
    used = (before[:, 0] > 0) & (moments[:, 0] > 0)
    if used.sum() < 2:
        return 0.0
    (counts, totals, squares), centres = moments[used].T, before[used, 1] / before[used, 0]
    weights = cosine[used] - np.average(cosine[used], weights=counts)
    weights /= max(np.abs(weights).max(), 1e-6)
    gain = weights @ totals - tolerance / 2 * np.abs(weights) @ counts
    spread = weights**2 @ np.maximum(squares - 2 * centres * totals + counts * centres**2, 0)
    return float(max(stake * gain - penalty(stake, 1.0) * spread for stake in STAKES))


def _fit(counts: Floats, rest: Floats, near: float) -> tuple[float, Floats]:
    """By least squares: the best frequency within half a cycle, and its wave in each cell."""
    from scipy.optimize import minimize_scalar  # slow to load, and seldom needed

    def wave(frequency: float) -> Floats:
        turns = _turns(len(rest), frequency)
        basis = np.array([turns.real, turns.imag, np.ones(len(rest))])
        sizes = np.linalg.lstsq(basis * counts @ basis.T, basis @ rest, rcond=1e-9)[0]
        return np.asarray(sizes @ basis)

    bounds = near - 0.5, min(near + 0.5, len(rest) / 2)
    best = minimize_scalar(lambda f: -wave(f) @ rest, bounds=bounds, options={"xatol": 1e-3}).x
    return float(best), counts * wave(best)


def unaliased(frequency: float, cells: int, finer: Floats) -> float:
    """A period shorter than two cells shows as a longer one. Finer cells tell which it was."""
    if len(finer) == cells:
        return frequency
    rest = finer[:, 1] - finer[:, 0] * mean_and_variance(finer.sum(axis=0))[0]
    aliases = np.add.outer(np.arange(0, len(finer), cells), [frequency, -frequency]).ravel()
    aliases = aliases[(aliases > 0) & (aliases <= len(finer) / 2)]
    return float(aliases[_power(rest)[np.rint(2 * aliases).astype(np.int64)].argmax()])


def swing(moments: Floats, scales: Floats, frequency: float) -> float:
    """From peak to peak, of a value's component at this frequency."""
    whole = moments.sum(axis=1)
    rest = moments[..., 1] - moments[..., 0] * mean_and_variance(whole)[0][:, None]
    # At two cells a period, a cosine's square is not ½ on average.
    turns = _turns(rest.shape[1], frequency)
    component = scales @ (rest @ turns / np.maximum(whole[:, 0], 1))
    return 4 * math.hypot(component.real, component.imag) / (1 + float(abs(np.mean(turns**2))))
