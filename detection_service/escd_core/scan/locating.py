"""Where in its bracket a change most likely lies, and which series changed together.

All of this is estimation, by maximum likelihood. Only the brackets are proved.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from escd_core.scan.cells import mean_and_variance
from escd_core.scan.series import Series, Table
from escd_core.scan.windows import Bracket
from escd_shared.arrays import Floats, Integers

_CLEAR = 8.0
"""In log-likelihood: four standard errors."""

_COMPATIBLE = 10.0
"""The most log-likelihood that two changes may lose by being put at one time."""

_NEAR = 2
"""A change is sought record by record within this many cells of its best edge."""


@dataclass(eq=False)
class Step:
    bracket: Bracket
    since: int
    until: int
    """The edges of the series' steps on either side, between which it has just this one."""

    gains: Floats
    """The log-likelihood ratio of a step at each inner edge of the bracket."""

    @property
    def edge(self) -> int:
        return self.bracket.start + 1 + _best(self.gains)

    def within(self, start: int, stop: int) -> Floats:
        return self.gains[start - self.bracket.start : stop - 1 - self.bracket.start]


@dataclass(eq=False)
class Moment:
    """Steps of different series at one time, which lies between the edges `start` and `stop`."""

    steps: dict[Series, Step]
    start: int
    stop: int
    gains: Floats


def steps_of(brackets: Sequence[Bracket], running: Floats) -> list[Step]:
    """Those of one series. Where a level is seen not to last, a step back is added, unproved."""
    last = running.shape[1] - 1
    steps = [_step(each, running, each.start, each.stop) for each in brackets]
    steps.sort(key=lambda each: each.edge)
    edges = [0, *(each.edge for each in steps), last]
    for since, own, until, step in zip(edges, edges[1:], edges[2:], list(steps), strict=False):
        series, sign, start, stop, *_ = step.bracket
        # The cell next to another step may hold a part of it.
        for a, b, c in ((since + bool(since), start, own), (own, stop, until - (until < last))):
            back = Bracket(series, -sign, a, c, proved=False)
            if a < b < c and _gains(back, *_split(running, a, np.array([b]), c))[0] > _CLEAR:
                steps.append(_step(back, running, a, c))
    for _ in range(2):
        steps.sort(key=lambda each: each.edge)
        for at, step in enumerate(steps):
            since = steps[at - 1].edge if at else 0
            until = steps[at + 1].edge if at + 1 < len(steps) else last
            if (better := _step(step.bracket, running, since, until)).gains.any():
                steps[at] = better
    return steps


def _step(bracket: Bracket, running: Floats, since: int, until: int) -> Step:
    splits = np.arange(bracket.start + 1, bracket.stop).clip(since, until)
    return Step(bracket, since, until, _gains(bracket, *_split(running, since, splits, until)))


def _split(running: Floats, start: int, splits: Integers, stop: int) -> tuple[Floats, Floats]:
    return running[:, splits] - running[:, [start]], running[:, [stop]] - running[:, splits]


def _gains(bracket: Bracket, before: Floats, after: Floats) -> Floats:
    """Of two levels over one, if they differ in the bracket's direction."""
    series, whole = bracket.series, before + after
    (early, _), (late, _), (_, variance) = map(mean_and_variance, (before, after, whole))
    shifts = (late - early) * ((before[..., 0] > 0) & (after[..., 0] > 0))
    if series.two_valued:
        gains = _log_likelihood(before) + _log_likelihood(after) - _log_likelihood(whole)
    else:
        count = np.maximum(whole[..., 0], 1)
        between = shifts**2 * before[..., 0] * after[..., 0] / count**2
        gains = -count / 2 * np.log1p(-(between / np.maximum(variance, 1e-300)).clip(0, 1 - 1e-9))
    return np.where(bracket.sign * series.form.scales @ shifts > 0, gains.sum(axis=0), 0)


def _log_likelihood(moments: Floats) -> Floats:
    count, ones = moments[..., 0], moments[..., 1]
    zeros = np.maximum(count - ones, 0)  # which rounding can spoil, where shots count for less
    return np.asarray(xlogy(ones, ones) + xlogy(zeros, zeros) - xlogy(count, count))


def _best(gains: Floats) -> int:
    """The middle one of equals, as where nothing was measured for a while."""
    equals = np.flatnonzero(gains >= gains.max() - 1e-6)
    return int(equals[len(equals) // 2])


def together(steps: Sequence[Step], compatible: float = _COMPATIBLE) -> list[Moment]:
    """The sharpest steps come first. Each later one joins the moment that costs it least."""
    moments: list[Moment] = []
    spans = np.zeros((2, len(steps)), np.int64)
    for step in sorted(steps, key=lambda s: (not s.bracket.proved, len(s.gains), -s.gains.max())):
        series, _, start, stop, *_ = step.bracket
        starts, stops = np.maximum(spans[0], start), np.minimum(spans[1], stop)
        least, at, joined = compatible, len(moments), Moment({}, start, stop, step.gains)
        for index in np.flatnonzero(stops[: len(moments)] - starts[: len(moments)] > 1).tolist():
            other, a, c = moments[index], int(starts[index]), int(stops[index])
            gains = other.gains[a - other.start : c - 1 - other.start] + step.within(a, c)
            loss = other.gains.max() + step.gains.max() - gains.max()
            if loss < least and series not in other.steps:
                least, at, joined = loss, index, Moment(other.steps, a, c, gains)
        joined.steps[series] = step
        moments[at : at + 1], spans[:, at] = [joined], (joined.start, joined.stop)
    return moments


def refined(moment: Moment, table: Table) -> tuple[int, dict[int, Floats]]:
    """Its most likely round, and the moments before that of the rows that its observables need."""
    edge, cells = moment.start + 1 + _best(moment.gains), table.cells
    start, stop = max(edge - _NEAR, moment.start), min(edge + _NEAR, moment.stop)
    rows = table.rows_behind(list(moment.steps))
    finer = table.counted(rows, int(cells.edges[start]), int(cells.edges[stop]), 1 << 15)
    coarse = cells.running(rows)
    running = coarse[:, [start]] + finer.running(rows)
    gains = np.zeros(len(finer) - 1)
    for series, step in moment.steps.items():
        own = np.searchsorted(rows, series.form.rows)
        inner = running[own, 1:-1]
        before, after = inner - coarse[own, step.since, None], coarse[own, step.until, None] - inner
        inside = ((before[..., 0] >= 0) & (after[..., 0] >= 0)).all(axis=0)
        gains[inside] += _gains(step.bracket, before[:, inside], after[:, inside])
    at = 1 + _best(gains)
    return int(finer.edges[at]), dict(zip(rows.tolist(), running[:, at].copy(), strict=True))
