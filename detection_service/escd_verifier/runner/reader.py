"""One step of a feed: a span of records, read by all its watches."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from escd_verifier.detection.monitor import coast
from escd_verifier.detection.sweep import Sweep
from escd_verifier.detection.warm_up import rehearse
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.runner.buffer import BatchBuffer, Span
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.runner.step_size import StepSize

log = logging.getLogger(__name__)


class Done(NamedTuple):
    """Added over the watches."""

    records: int
    alarms: int


class Reader:
    def __init__(self, buffer: BatchBuffer, size: StepSize) -> None:
        self._buffer, self._size, self._sweep = buffer, size, Sweep()

    def step(self, watches: Sequence[RunningMonitor]) -> Done:
        began = time.thread_time()
        span = self._buffer.take(self._size.rounds)
        snapshots, before = Snapshots(span.records), _done_so_far(watches)
        for watch in watches:
            watch.seconds = 0.0
        while self._read_to_next_stops(watches, span, snapshots):
            pass
        self._size.learn(span.records.rounds, time.thread_time() - began, len(watches))
        after = _done_so_far(watches)
        return Done(after.records - before.records, after.alarms - before.alarms)

    def _read_to_next_stops(
        self, watches: Sequence[RunningMonitor], span: Span, snapshots: Snapshots
    ) -> bool:
        """Returns whether any watch has further to go."""
        next_index = self._buffer.next_index
        stops = [watch.next_stop(span, next_index) for watch in watches]
        moving = [(w, s) for w, s in zip(watches, stops, strict=True) if s > w.monitor.cursor]
        try:
            self._coast(watches, span, snapshots, stops)
        except Exception as error:
            _crashed([watch for watch, _ in moving], error)
            return False
        for watch, stop in moving:
            try:
                watch.read(span, snapshots, stop, next_index)
            except Exception as error:
                _crashed([watch], error)
        return any(stop < span.stop_index for _, stop in moving)

    def _coast(
        self, watches: Sequence[RunningMonitor], span: Span, snapshots: Snapshots, stops: list[int]
    ) -> None:
        """Its time is shared out by size, so that a heavy watch can still be told."""
        began, monitors = time.perf_counter(), [watch.monitor for watch in watches]
        taken = coast(self._sweep, monitors, snapshots, span.first_index, stops)
        work = [rounds * monitor.size for rounds, monitor in zip(taken, monitors, strict=True)]
        seconds_each = (time.perf_counter() - began) / max(sum(work), 1)
        for watch, own in zip(watches, work, strict=True):
            watch.seconds += own * seconds_each


def rehearse_all(watches: Sequence[RunningMonitor]) -> None:
    for watch in watches:
        try:
            rehearse(watch.monitor)
        except Exception as error:
            _crashed([watch], error)


def _done_so_far(watches: Sequence[RunningMonitor]) -> Done:
    return Done(sum(w.monitor.cursor for w in watches), sum(w.alarm_count for w in watches))


def _crashed(watches: Sequence[RunningMonitor], error: Exception) -> None:
    for watch in watches:
        log.error("a detector crashed", exc_info=error, extra={"monitor": watch.row.name})
        watch.show("failed", f"the detector crashed: {type(error).__name__}: {error}")
