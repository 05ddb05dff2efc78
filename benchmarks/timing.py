"""How benchmarks take and compare times."""

import time
from collections.abc import Callable

Row = tuple[str, str, str, str, bool | None]
"""The work, our figure, the baseline's, the result against the target, and whether it was met."""


def times_of(runs: int, work: Callable[[], object]) -> list[float]:
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return times


def best_of(runs: int, work: Callable[[], object]) -> float:
    """Seconds. The least of several is the one that other processes disturbed least."""
    return min(times_of(runs, work))


def speed_up(work: str, ours: float, theirs: float, baseline: str, target: float) -> Row:
    ratio = theirs / ours
    result = f"{ratio:.0f} times as fast; target {target:g}"
    return work, f"{ours:.3g} s", f"{baseline}: {theirs:.3g} s", result, ratio >= target
