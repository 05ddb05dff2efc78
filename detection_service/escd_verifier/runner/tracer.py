"""Chooses the points of a monitor's trace: enough to draw a replay or a climb, and no more."""

from escd_shared.arrays import Floats
from escd_verifier import limits
from escd_verifier.detection.monitor import Monitor
from escd_verifier.store.traces import Point

_POINTS_IN_A_REPLAY = 200
_SHORTEST_STRIDE = 250
_NOTABLE_RISE = 2.0


class Tracer:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._points: list[Point] = []
        self._backlog = 0
        self._measured_at = 0.0
        self._record = self._due = monitor.cursor
        self._mark()

    def next_stop(self, next_index: int) -> int:
        """Where a replay should pause, so that it gets many points. A live monitor need not."""
        monitor, shots = self._monitor, self._monitor.shape.shots_per_setting
        self._backlog = max(self._backlog, (next_index - monitor.cursor) // shots)
        if not self._replaying:
            return limits.LARGEST_INDEX
        stride = max(_SHORTEST_STRIDE, self._backlog // _POINTS_IN_A_REPLAY) * shots
        self._due = max(self._record + stride, monitor.cursor + shots)
        return self._due

    def note(self, measured_at: float, next_index: int) -> None:
        """Call after each advance of the monitor."""
        monitor, detector = self._monitor, self._monitor.detector
        self._measured_at = measured_at
        climbing = detector.log_statistic > self._notable
        if detector.crossed or climbing or (self._replaying and monitor.cursor >= self._due):
            self._cut()
        if monitor.cursor >= next_index:
            self._backlog = 0

    def take(self) -> list[Point]:
        if not self._monitor.detector.crossed:
            self._cut()
        points, self._points = self._points, []
        return points

    @property
    def _replaying(self) -> bool:
        return self._backlog > 8 * _SHORTEST_STRIDE

    def _cut(self) -> None:
        monitor, detector = self._monitor, self._monitor.detector
        if (rounds := detector.rounds - self._rounds) > 0:
            means = (monitor.sums() - self._sums) / rounds
            self._points.append(
                Point(monitor.cursor - 1, rounds, self._measured_at, detector.log_statistic, means)
            )
        self._mark()

    def _mark(self) -> None:
        """The next point starts here. After an alarm, that is with a fresh detector."""
        detector = self._monitor.detector
        self._record = self._due = self._monitor.cursor
        self._rounds = 0 if detector.crossed else detector.rounds
        level = 0.0 if detector.crossed else detector.log_statistic
        self._notable = max(level + _NOTABLE_RISE, self._monitor.log_threshold / 2)
        self._sums: Floats | float = 0.0 if detector.crossed else self._monitor.sums()
