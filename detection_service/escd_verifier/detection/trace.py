"""Chooses the points of a monitor's trace: enough to draw a replay or a climb, and no more."""

from dataclasses import dataclass

import numpy as np

from escd_shared.arrays import Floats
from escd_verifier import limits
from escd_verifier.detection.monitor import Monitor
from escd_verifier.estimation.interval_means import IntervalMeans
from escd_verifier.estimation.snapshots import Snapshots

_POINTS_IN_A_REPLAY = 200
_SHORTEST_STRIDE = 250
_NOTABLE_RISE = 2.0


@dataclass(frozen=True, eq=False)
class Point:
    """The `rounds` rounds that end at `record`."""

    record: int
    rounds: int
    measured_at: float
    log_statistic: float
    means: Floats
    """NaN for an observable that has not been measured yet."""

    def merged_with_next(self, later: "Point") -> "Point":
        """Keeps the higher statistic, so that a peak stays visible."""
        rounds = self.rounds + later.rounds
        means = (self.rounds * self.means + later.rounds * later.means) / rounds
        means = np.where(np.isnan(means), np.fmax(self.means, later.means), means)
        peak = max(self.log_statistic, later.log_statistic)
        return Point(later.record, rounds, later.measured_at, peak, means)


class Tracer:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._points: list[Point] = []
        self._backlog = 0
        self._measured_at = 0.0
        self._means = IntervalMeans(monitor.observables, monitor.shape)
        self._rounds_read, self._record = monitor.rounds_read, monitor.cursor
        self._mark()

    def next_stop(self, next_index: int) -> int:
        """Where a replay should pause, so that it gets many points, and where a baseline ends."""
        monitor, shots = self._monitor, self._monitor.shape.shots_per_setting
        self._backlog = max(self._backlog, (next_index - monitor.cursor) // shots)
        baseline = monitor.baseline if monitor.learning else None
        self._due = baseline.rounds.stop * shots if baseline else limits.LARGEST_INDEX
        if not self._replaying:
            return self._due
        stride = max(_SHORTEST_STRIDE, self._backlog // _POINTS_IN_A_REPLAY) * shots
        self._due = min(max(self._record + stride, monitor.cursor + shots), self._due)
        return self._due

    def note(
        self, snapshots: Snapshots, first_index: int, measured_at: float, next_index: int
    ) -> None:
        """Call after each advance of the monitor, with what that was given."""
        monitor, detector = self._monitor, self._monitor.detector
        stop = (monitor.cursor - first_index) // snapshots.shots
        self._means.add(snapshots, stop - (monitor.rounds_read - self._rounds_read), stop)
        self._rounds_read, self._measured_at = monitor.rounds_read, measured_at
        climbing = detector.log_statistic > self._notable
        if detector.crossed or climbing or monitor.cursor >= self._due:
            self._cut()
        if monitor.cursor >= next_index:
            self._backlog = 0

    def take(self) -> list[Point]:
        self._cut()
        points, self._points = self._points, []
        return points

    @property
    def _replaying(self) -> bool:
        return self._backlog > 8 * _SHORTEST_STRIDE

    def _cut(self) -> None:
        monitor = self._monitor
        if rounds := self._means.rounds:
            level, means = monitor.detector.log_statistic, self._means.take()
            self._points.append(Point(monitor.cursor - 1, rounds, self._measured_at, level, means))
        self._mark()

    def _mark(self) -> None:
        """The next point starts here. After an alarm, that is with a fresh detector."""
        detector = self._monitor.detector
        self._record, self._due = self._monitor.cursor, limits.LARGEST_INDEX
        level = 0.0 if detector.crossed else detector.log_statistic
        self._notable = max(level + _NOTABLE_RISE, self._monitor.log_threshold / 2)
