"""One step of a subscription: a span of records, read by each of its monitors."""

import math
import time
from collections.abc import Sequence

from escd_core.measurement.snapshots import Snapshots
from escd_shared.records import Shape
from escd_verifier.runner.buffer import BatchBuffer
from escd_verifier.runner.running import RunningMonitor

_STEP_SECONDS = 0.02
_SECONDS_A_MONITOR = 0.001
"""Allowed on top, so that many monitors do not shrink a step until it is all overhead."""

_SECONDS_A_BYTE = 2e-9
"""Likewise for their state, all of which even a step of one round passes over."""

_MOST_ROUNDS = 1 << 16
_MOST_BYTES = 1 << 23


class StepSize:
    """How many rounds to take at once. Alarms and SIGTERM wait for a step, so it must be brief."""

    def __init__(self, shape: Shape) -> None:
        setting_bytes = 48 if shape.ensemble == "joint" else 1
        round_bytes = shape.qubits * (shape.shots_per_setting + setting_bytes)
        self._most = max(1, min(_MOST_ROUNDS, _MOST_BYTES // round_bytes))
        self.rounds = min(256, self._most)

    def adjust(self, rounds: int, seconds: float, monitors: int = 1, state_bytes: int = 0) -> None:
        budget = _STEP_SECONDS + monitors * _SECONDS_A_MONITOR + state_bytes * _SECONDS_A_BYTE
        # A short step that ran out of records says nothing about a longer one.
        if rounds == self.rounds or seconds > budget:
            fitting = int(rounds * min(budget / max(seconds, 1e-6), 4))
            self.rounds = max(1, min(fitting, self._most))


def step(
    buffer: BatchBuffer, size: StepSize, monitors: Sequence[RunningMonitor], pause: float = math.inf
) -> int:
    """Returns how many records were read, added over the monitors.

    `pause` is the longest time between two batches that is normal for the stream.
    """
    began = time.thread_time()
    span = buffer.take(size.rounds)
    snapshots = Snapshots(span.records)
    records = sum(running.read(span, snapshots, buffer.next_index, pause) for running in monitors)
    state_bytes = sum(running.state_bytes for running in monitors)
    size.adjust(span.records.rounds, time.thread_time() - began, len(monitors), state_bytes)
    return records
