"""How benchmarks take and compare times."""

import time
from collections.abc import Callable

Row = tuple[str, str, str]
"""The work, our figure, and what it compares with."""


def times_of(runs: int, work: Callable[[], object]) -> list[float]:
    """In seconds of this process's processor time, which other processes hardly disturb."""
    times = []
    for _ in range(runs):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return times


def best_of(runs: int, work: Callable[[], object]) -> float:
    return min(times_of(runs, work))


def speed_up(work: str, ours: float, theirs: float, baseline: str) -> Row:
    return work, f"{ours * 1000:.3g} ms", f"{theirs / ours:,.0f} times as fast as {baseline}"
