"""The order in which jobs ran, as far as their times tell it."""

from collections.abc import Sequence
from itertools import pairwise

from escd._shots.jobs import Job, Shots, Warn
from escd_shared.errors import InputError

REORDERED = "it was not listed in the order of its times, so it was reordered, oldest first"


def in_time_order(jobs: Sequence[Job], warn: Warn) -> Sequence[Job]:
    times = [job.times for job in jobs]
    if len(jobs) == 1 or not any(times):
        return jobs
    require_one_clock([job.name for job in jobs], [None if t is None else t.dated for t in times])
    spans = [each.span for each in times if each]
    order = sorted(range(len(jobs)), key=spans.__getitem__)
    moved = order != sorted(order)
    for early, late in pairwise(order):
        (start, end), (later_start, later_end) = spans[early], spans[late]
        # A coarse clock gives jobs the same time, and a list that agrees with it then decides.
        if later_end <= end and (moved or start < end):
            raise InputError(
                f"{jobs[early].name} and {jobs[late].name} have the same time, so their order is "
                "not known. If they are one job saved twice, or ran on two devices, leave one out"
            )
        if later_start < end:
            warn("some of its jobs overlap in time, and were ordered by their starts")
    if moved:
        warn(REORDERED)
    return [jobs[number] for number in order]


def require_one_clock(names: Sequence[str], dated: Sequence[bool | None]) -> None:
    """`dated` is None for what has no times."""
    kinds = {None: "no time", True: "a date", False: "times that are no dates"}
    for name, kind in zip(names, dated, strict=True):
        if kind != dated[0]:
            raise InputError(
                f"{names[0]} has {kinds[dated[0]]} and {name} has {kinds[kind]}, so their order "
                "is not known; read them apart"
            )


def by_start(circuits: list[Shots], warn: Warn) -> list[Shots]:
    starts = [each.times.span[0] for each in circuits if each.times]
    if len(starts) < len(circuits) or starts == sorted(starts):
        return circuits
    warn(REORDERED)
    return [circuits[number] for number in sorted(range(len(starts)), key=starts.__getitem__)]
