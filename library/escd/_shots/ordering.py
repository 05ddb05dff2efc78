"""The order in which rows, circuits, jobs and files were measured, as far as their times tell."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from escd._shots.jobs import Job
from escd._shots.options import Options
from escd_shared.arrays import Integers
from escd_shared.errors import InputError
from escd_shared.times import Moments

_HOUR = np.timedelta64(1, "h")
_STEPS_FOR_EACH_BACK = 10
"""With so many, times are otherwise in order."""


def groups_of(codes: Integers) -> list[Integers]:
    """The places of each code, the lowest code first."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def order_of(times: Moments, options: Options, series: Integers | None = None) -> Integers:
    """`oldest_first`, with a warning if that moves anything."""
    order = oldest_first(times, options, series)
    if (np.diff(order) < 0).any():
        options.warn(
            "it was not listed in the order of its times, so it was reordered, oldest first"
        )
    return order


def oldest_first(times: Moments, options: Options, series: Integers | None) -> Integers:
    """Equal times stay as they are listed. Each of the `series` has its own clock."""
    keys, ties = times.copy(), np.zeros(len(times), np.int64)
    for own in [slice(None)] if series is None else groups_of(series):
        if step := _despite_the_clock(times[own], options):
            keys[own] = np.maximum.accumulate(times[own][::step])[::step]
            ties[own] = step * np.append(0, np.cumsum(times[own][1:] != times[own][:-1]))
    return np.lexsort((ties, keys))


def _despite_the_clock(times: Moments, options: Options) -> int:
    """1 or −1 if they are listed oldest or newest first, but their clock was set back; else 0."""
    rises, falls = (times[1:] > times[:-1]).sum(), (times[1:] < times[:-1]).sum()
    step = 1 if rises >= falls else -1
    times = times[::step]
    backs = np.flatnonzero(times[1:] < times[:-1]) + 1
    few, dated = _STEPS_FOR_EACH_BACK * len(backs) <= rises + falls, times.dtype.kind == "M"
    for first, second in pairwise(np.split(times, backs) if few or len(backs) == 1 else ()):
        late, early = first[-1], second[0]
        # Stretches that are only listed in the wrong order, or one stray entry, can be sorted.
        overlap = few and _times_within(first, second) > 1 and _times_within(second, first) > 1
        if overlap or (dated and _ends_summer_time(late, early)):
            back = f"its times step back from {_shown(late)} to {_shown(early)}"
            if dated and late - early > _HOUR:
                raise InputError(
                    f"{back}, so two stretches overlap. Read them apart, or sort the file, or "
                    "rename its times to keep its order"
                )
            options.warn(
                f"{back}, as at the end of summer time, so they were not sorted together. Write "
                "times with their zone"
            )
            return step
    return 0


def _times_within(times: Moments, stretch: Moments) -> int:
    return len(np.unique(times[(times >= stretch[0]) & (times <= stretch[-1])]))


def _ends_summer_time(late: Any, early: Any) -> bool:
    """A list that is too short to be seen to be in order is judged by the calendar."""
    moment = early.astype("M8[s]").item()
    night = moment.month in (4, 10, 11) and moment.weekday() == 6 and moment.hour in (1, 2)
    return bool(night and late - early <= _HOUR)


def _shown(moment: Any) -> str:
    return str(moment.astype("M8[s]") if isinstance(moment, np.datetime64) else moment)


def in_time_order(jobs: Sequence[Job], options: Options) -> list[Job]:
    if len(jobs) == 1:
        return list(jobs)
    clocks = list(map(clock_of, jobs))
    for job, clock in zip(jobs, clocks, strict=True):
        if clock != clocks[0]:
            raise InputError(
                f"{jobs[0].name} has {clocks[0]} and {job.name} has {clock}, so their order is "
                "not known; read them apart"
            )
    if not (spans := [span for job in jobs if (span := job.span)]):
        return list(jobs)
    # A table may list all the jobs of one circuit, and then those of the next.
    names = [job.circuits[0].name for job in jobs]
    recur = len(set(names)) < len(names)
    series = [f"{job.file}/{job.circuits[0].name if recur else ''}" for job in jobs]
    starts = np.array([start for start, _ in spans])
    order = order_of(starts, options, np.unique(series, return_inverse=True)[1]).tolist()
    moved = order != sorted(order)
    for early, late in pairwise(order):
        (start, end), (later_start, later_end) = spans[early], spans[late]
        if (
            later_start < start
            or later_end < later_start
            or (recur and names[early] != names[late])
        ):
            continue
        # A coarse clock gives jobs the same time, and a list that agrees with it then decides.
        if later_end <= end and (moved or start < end):
            raise InputError(
                f"{jobs[early].name} and {jobs[late].name} have the same time, or overlap in "
                "time, so their order is not known. If they are one job saved twice, or ran on "
                "two devices, leave one out; or give finer times"
            )
        if later_start < end:
            options.warn("some of its jobs overlap in time, and were ordered by their starts")
    return [jobs[number] for number in order]


def clock_of(job: Job) -> str:
    if (span := job.span) is None:
        return "no time"
    return "a date" if isinstance(span[0], np.datetime64) else "times that are no dates"


def circuits_by_start(job: Job, options: Options) -> Job:
    if len(job.circuits) == 1 or job.span is None:
        return job
    order = order_of(np.array([each.span[0] for each in job.circuits if each.span]), options)
    return replace(job, circuits=[job.circuits[number] for number in order])
