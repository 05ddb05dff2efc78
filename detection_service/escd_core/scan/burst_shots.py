"""The shots of a code that have far more events than the run's own spread allows.

Counts have a long tail, and their square roots a nearly Gaussian one. That tail is measured between
two quantiles and carried on, so a burst is an estimate. Bursts that are common are the spread.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from escd_core.measurement.events import values_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.scan.findings import Burst
from escd_core.scan.saved import Saved
from escd_shared.arrays import Floats
from escd_shared.code import Code

_LENGTHS = 2 ** np.arange(8)
"""In shots. What lasts longer is a change."""

_BLOCK, _BLOCKS_AROUND = 32, 33
_SHARES = np.array([0.75, 0.95])
_FEWEST_STRETCHES, _FAR = 40, 1.5


def without_bursts(saved: Saved, risk: float) -> tuple[Saved, list[Burst]]:
    """The records with those `dropped`, and the bursts."""
    if (code := saved.layout.code) is None:
        return saved, []
    bursts, dropped = _bursts(saved, code, risk), np.zeros(saved.rounds, bool)
    for each in bursts:
        dropped[each.start - saved.first_index : each.stop - saved.first_index] = True
    return replace(saved, dropped=dropped), bursts


def _bursts(saved: Saved, code: Code, risk: float) -> list[Burst]:
    means = [values_of(code, Snapshots(each))[-1].copy() for each in saved.read(0, saved.rounds)]
    events = np.rint((1 - np.concatenate(means)) / 2 * code.by_row[1][len(code.stabilizers)])
    usual, in_burst = _usual(events), np.zeros(len(events), bool)
    reach, usual_sums = -ndtri(risk / len(events) / len(_LENGTHS)), np.append(0, usual.cumsum())
    for length in _LENGTHS[len(events) >= _LENGTHS * _FEWEST_STRETCHES].tolist():
        # What shorter stretches have found would make all the longer ones around it stand out.
        sums = np.append(0, np.where(in_burst, usual, events).cumsum())
        found, expected = (each[length:] - each[:-length] for each in (sums, usual_sums))
        excess = np.sqrt(found + 1) - np.sqrt(expected + 1)
        low, high = np.quantile(excess, _SHARES)
        # With few events the quantiles tell little. An error that fires two has this spread.
        spread = max((high - low) / np.ptp(ndtri(_SHARES)), 0.5**0.5)
        bound = high + spread * (reach - ndtri(_SHARES[1]))
        starts = np.flatnonzero((excess > bound) & (found > _FAR * expected))
        for own in (
            np.split(starts, np.flatnonzero(np.diff(starts) > length) + 1) if len(starts) else ()
        ):
            in_burst[_stretch(events, usual, int(own[0]), int(own[-1]) + length)] = True
    edges = np.flatnonzero(np.diff(in_burst, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [
        Burst(saved.record(a), saved.record(b), float(events[a:b].mean()), float(usual[a:b].mean()))
        for a, b in edges
        if b - a <= 2 * _LENGTHS[-1]
    ]


def _usual(events: Floats) -> Floats:
    """Around each shot. Beside a lasting step it is the higher level, so a step is no burst."""
    starts = np.arange(0, max(len(events) - _BLOCK, 0) + 1, _BLOCK)
    lengths = np.diff(starts, append=len(events))
    levels = ndimage.median_filter(
        np.add.reduceat(events, starts) / lengths, _BLOCKS_AROUND, mode="mirror"
    )
    return np.asarray(ndimage.maximum_filter(levels, 3).repeat(lengths))


def _stretch(events: Floats, usual: Floats, start: int, stop: int) -> slice:
    """The likeliest edges of a burst that shows between these shots."""
    first = max(start - 2 * _LENGTHS[-1], 0)
    near, level = events[first : stop + 2 * _LENGTHS[-1]], usual[start:stop].mean() + 0.1
    begin, end = start - first, stop - first
    for _ in range(3):
        # Poisson's likelihood favours the burst for a shot with more events than this.
        ratio = max(near[begin:end].mean() / level, _FAR)
        sums = np.append(0, (near - level * (ratio - 1) / np.log(ratio)).cumsum())
        peak = start - first + int(events[start:stop].argmax())
        begin, end = int(sums[: peak + 1].argmin()), peak + 1 + int(sums[peak + 1 :].argmax())
    return slice(first + begin, first + end)
