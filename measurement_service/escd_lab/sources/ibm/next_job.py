"""The size and the time limit of a stream's next job, from what its last jobs were billed.

IBM does not say what a new set of angles costs, and a job that is cut off is billed for nothing.
So the first job is small, and each later one grows only as far as the bills bear out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from escd_lab.sources.ibm.job_size import LEAST_SECONDS_A_JOB, JobSize

GROWTH = 10


@dataclass(frozen=True)
class PastJob:
    rounds: int
    was_cut_off: bool
    seconds: float | None
    """Its bill, if IBM has given one."""


@dataclass(frozen=True)
class NextJob:
    rounds: int
    expected_seconds: float
    max_seconds: int
    is_growing: bool
    """Whether its bill may allow a larger one."""


def next_job(
    size: JobSize, past: Sequence[PastJob], rounds_left: int, seconds_left: float = math.inf
) -> NextJob:
    """`past` begins with the newest. The job shrinks to fit `seconds_left`, but may not fit."""
    whole = list(takewhile(lambda job: not job.was_cut_off, past))
    cut_off = [job for job in past if job.was_cut_off]
    wanted = max(1, min(size.rounds, rounds_left, *(job.rounds // 2 for job in cut_off)))
    if whole:
        proven = GROWTH * max(job.rounds for job in whole)
    else:
        proven = cut_off[0].rounds // GROWTH if cut_off else size.first_rounds
    price = priced(size, past)
    rounds = min(wanted, max(1, proven), price.rounds_within_limit())
    if price.max_seconds(rounds) > seconds_left:
        # Jobs smaller than the first would spend the rest on little but overhead.
        rounds = min(rounds, max(size.first_rounds, price.rounds_within(seconds_left)))
    most = price.max_seconds(rounds)
    if not past and size.max_seconds(rounds) <= seconds_left < most:
        most = int(seconds_left)  # the worst case alone must not keep a stream from starting
    return NextJob(rounds, price.expected_seconds(rounds), most, proven < wanted)


def priced(size: JobSize, past: Sequence[PastJob]) -> JobSize:
    """By the largest job since one was cut off: in it the overhead hides the price the least."""
    billed = [job for job in past if job.seconds]
    known = list(takewhile(lambda job: not job.was_cut_off, billed)) or billed[:1]
    if not known:
        return size.at_worst()
    job = max(known, key=lambda job: job.rounds)
    each = ((job.seconds or 0) - LEAST_SECONDS_A_JOB) / job.rounds
    return replace(
        size,
        seconds_per_job=LEAST_SECONDS_A_JOB,
        seconds_per_round=max(each, size.seconds_per_round),
    )
