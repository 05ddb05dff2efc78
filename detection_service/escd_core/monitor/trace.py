"""A monitor's trace: its statistic and its observables' means, in enough points to draw it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from escd_core.chip.gauges import Gauges
from escd_core.chip.trace_values import TraceValues
from escd_core.means.trace_means import TraceMeans
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.reports.trace import TracePoint, WatchedObservable
from escd_shared.arrays import Floats
from escd_shared.records import Shape

_NOTABLE_RISE = 2.0
_FEWEST_SPLIT_OFF = 20
"""Rounds. Fewer might not have measured an observable at all."""


@dataclass(frozen=True, eq=False)
class Point:
    """The `rounds` rounds that end at `record`."""

    record: int
    rounds: int
    measured_at: float
    log_statistic: float
    means: Floats
    """NaN for an observable that has not been measured yet. A chip's `traced` gauges follow."""

    def merged_with_next(self, later: "Point") -> "Point":
        """Keeps the higher statistic, so that a peak stays visible."""
        rounds = self.rounds + later.rounds
        means = (self.rounds * self.means + later.rounds * later.means) / rounds
        means = np.where(np.isnan(means), np.fmax(self.means, later.means), means)
        peak = max(self.log_statistic, later.log_statistic)
        return Point(later.record, rounds, later.measured_at, peak, means)


class Tracer:
    """It ends a point at an alarm, during a climb, at each `stride`, and when it is asked to."""

    def __init__(
        self,
        observables: Sequence[Observable],
        shape: Shape,
        log_threshold: float,
        gauges: Gauges | None = None,
    ) -> None:
        self.stride = 0
        """The most rounds in a point; 0 for no limit."""

        self.splits = False
        """Whether points also end at the marks that `add` is given, so that a brief fault shows."""

        self._means, self._least_notable = TraceMeans(observables, shape), log_threshold / 2
        self._values = None if gauges is None else TraceValues(gauges)
        self._shots = shape.shots_per_setting
        self._notable, self._end, self._level = self._least_notable, 0, 0.0

    def next_stop(self, cursor: int, stop: int) -> int:
        rounds = max(self.stride - self._means.rounds, 1)
        return min(cursor + rounds * self._shots, stop) if self.stride else stop

    def add(
        self,
        snapshots: Snapshots,
        rounds: range,
        end: int,
        level: float,
        last: bool,
        marks: Sequence[int] = (),
    ) -> list[Point]:
        """`rounds` end before record `end`. They are the `last` if the statistic then restarts."""
        points = []
        for mark in marks if self.splits else ():
            # An earlier mark parts these rounds from those before, as nearly as it can.
            later = min((end - mark) // self._shots, len(rounds) - 1)
            if later > 0 and self._means.rounds + len(rounds) - later >= _FEWEST_SPLIT_OFF:
                self._add(snapshots, rounds.start, rounds.stop - later)
                rounds, self._end = rounds[-later:], end - later * self._shots
                points += self.cut()
        if rounds:
            self._add(snapshots, rounds.start, rounds.stop)
            self._end, self._level = end, level
        due = last or level > self._notable or 0 < self.stride <= self._means.rounds
        points += self.cut() if due or (self.splits and marks) else []
        if last:
            self._notable, self._level = self._least_notable, 0.0
        return points

    def cut(self) -> list[Point]:
        """The point of the rounds since the last one, if there are any. It has no time yet."""
        if not (rounds := self._means.rounds):
            return []
        self._notable = max(self._level + _NOTABLE_RISE, self._least_notable)
        means = np.concatenate([each.take() for each in (self._means, self._values) if each])
        return [Point(self._end - 1, rounds, 0.0, self._level, means)]

    def _add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        self._means.add(snapshots, start, stop)
        if self._values:
            self._values.add(snapshots, start, stop)


def shown(points: Iterable[Point], observables: Sequence[WatchedObservable]) -> list[TracePoint]:
    """As users get them. The points have a mean for each of these observables."""
    items = []
    for point in points:
        estimates, unclipped = {}, {}
        for each, mean in zip(observables, point.means.tolist(), strict=True):
            if not math.isnan(mean):
                estimates[each.name] = each.clipped(mean)
                if estimates[each.name] != mean:
                    unclipped[each.name] = mean
        own = {"measured_at": point.measured_at or None, "unclipped": unclipped}
        items.append(TracePoint(**vars(point) | own, estimates=estimates))
    return items
