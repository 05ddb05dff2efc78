"""The shots of jobs with one or more circuits, before they are laid out as records."""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import accumulate, islice, pairwise
from typing import Any, Literal, cast, get_args

import numpy as np

from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.times import Times

Arrangement = Literal["in-order", "interleaved", "side-by-side"]
Warn = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Shots:
    """One circuit's shots in one job; or, once they are arranged, a whole job's."""

    bits: Bytes
    bases: Bytes | None = None
    """One row for all the shots, or a row a shot. None until the user has said."""

    chosen: bool | None = None
    """If set, the shots do not make a round, and this says whether their settings are chosen."""

    counted: bool = False
    """Shots with the same time come from counts, and so are in no order."""

    name: str = ""
    registers: tuple[tuple[str, int], ...] = ()
    """The name and the size of each, the lowest bits first."""

    times: Times | None = None
    layout: Layout = Layout()


@dataclass(frozen=True)
class Job:
    name: str
    """For messages, as in "job 3"."""

    circuits: Sequence[Shots]

    @property
    def times(self) -> Times | None:
        return Times.joined([each.times for each in self.circuits])


def checked_arrangement(how: object) -> Arrangement | None:
    for known in (None, *get_args(Arrangement)):
        if how == known:
            return known
    raise InputError(f"use in-order, interleaved or side-by-side, not {excerpt(how)}", "circuits")


def measured_in(bases: Any, jobs: Sequence[Job], how: Arrangement | None) -> list[Job]:
    """`bases` is one string for all, or a list with one for each circuit or for each shot."""
    circuits = [each for job in jobs for each in job.circuits]
    totals = [len(each.bits) for each in circuits]
    given: Sequence[Any]
    if isinstance(bases, str) or not isinstance(bases, Sized):
        given, chosen = [bases] * len(circuits), True
        widths = [each.bits.shape[1] for each in jobs[0].circuits] if jobs else []
        if how == "side-by-side" and len(text := str(bases).replace(" ", "")) == sum(widths):
            parts = [text[::-1][a:b][::-1] for a, b in pairwise(accumulate(widths, initial=0))]
            given = [parts[n % len(parts)] for n in range(len(circuits))]
    elif len(bases) == sum(totals):
        listed = list(cast(Iterable[str], bases))
        given, chosen = [listed[a:b] for a, b in pairwise(accumulate(totals, initial=0))], False
    elif len(bases) == len(circuits):
        given, chosen = [[each] for each in cast(Iterable[str], bases)], None
    else:
        raise InputError(
            f"there are {len(bases)} for {len(circuits)} circuits with {sum(totals)} shots "
            "in all; give one string a circuit, one a shot, or one for them all",
            "bases",
        )
    measured = (
        each
        if each.bases is not None or not len(each.bits)
        else replace(each, bases=basis_table(own, each.bits.shape[1]), chosen=chosen)
        for each, own in zip(circuits, given, strict=True)
    )
    return [replace(job, circuits=list(islice(measured, len(job.circuits)))) for job in jobs]


def shuffling() -> np.random.PCG64:
    """Unlike a Generator's methods, its raw stream is the same in every version of NumPy."""
    return np.random.PCG64(0)


def shuffled(jobs: Sequence[Job]) -> list[Job]:
    """In sorted order, a run of one outcome would look like a change.

    Shots of a steady state are then distributed as they were when measured. The same counts always
    give the same order.
    """
    source = shuffling()

    def mixed(shots: Shots) -> Shots:
        if not shots.counted:
            return shots
        keys = [source.random_raw(len(shots.bits)), *(shots.times.each() if shots.times else ())]
        return replace(shots, bits=shots.bits[np.lexsort(keys)])

    return [replace(job, circuits=list(map(mixed, job.circuits))) for job in jobs]


def each_basis(shots: Shots, count: int) -> Bytes:
    """A row for each of its first `count` shots."""
    assert shots.bases is not None
    return np.broadcast_to(shots.bases[:count], (count, shots.bases.shape[1]))
