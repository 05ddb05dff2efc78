"""How long replays must hold back, so that live subscriptions do not feel them."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MEMORY = 2.0
"""Seconds over which the load of live steps is averaged."""

_BUSY_LOAD = 0.35
_REST_A_SECOND_WORKED = 2.0
_REST_AN_ALARM = 0.12
"""These two rests are those at a busy load. They fall with its square."""

_LEAST_PACE = 1.5
"""Rests never slow a replay below this many times its stream's rate, or it might never arrive."""

_LONGEST_WAIT, _LONGEST_REST = 0.5, 1.5
_GLANCE = 0.002


class RightOfWay:
    """Live steps may take `cores` before replays give way. Every wait has a limit."""

    def __init__(self, cores: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._cores, self._clock = cores, clock
        self._live_steps = 0
        self._load, self._load_at = 0.0, clock()

    @contextmanager
    def live_step(self) -> Iterator[None]:
        """Use it on one thread only."""
        self._live_steps += 1
        began = self._clock()
        try:
            yield
        finally:
            self._live_steps -= 1
            ended = self._clock()
            self._load = min(self._live_load() + (ended - began) / _MEMORY, self._cores)
            self._load_at = ended

    def wait_for_a_core(self) -> None:
        deadline = self._clock() + _LONGEST_WAIT
        while self._live_steps >= self._cores and self._clock() < deadline:
            time.sleep(_GLANCE)

    def deadline(self, records: int, rate: float) -> float:
        """When the rests must end, for a step that begins now. `rate` is the stream's, or 0."""
        return self._clock() + records / (_LEAST_PACE * rate) if rate else math.inf

    def rest_after_work(self, seconds: float, deadline: float = math.inf) -> float:
        """A live record needs a core outside its step too: in the lab, and for its webhook."""
        pressure = min(self._live_load() / self._cores / _BUSY_LOAD, 1) ** 2
        return min(seconds * _REST_A_SECOND_WORKED * pressure, _LONGEST_WAIT, self._left(deadline))

    def rest_after_alarms(self, count: int, deadline: float = math.inf) -> float:
        """Raising, storing and delivering an alarm need the GIL, however many cores there are."""
        pressure = (self._live_load() / _BUSY_LOAD) ** 2
        return min(count * _REST_AN_ALARM * pressure, _LONGEST_REST, self._left(deadline))

    def _left(self, deadline: float) -> float:
        return max(deadline - self._clock(), 0)

    def _live_load(self) -> float:
        """How many live steps have been under way of late, on average."""
        return self._load * math.exp((self._load_at - self._clock()) / _MEMORY)
