"""Which circuits of different jobs are the same one, and how to arrange them if nobody says."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal

import numpy as np

from escd._shots import turns
from escd._shots.jobs import Job, Shots
from escd._shots.options import Options
from escd_shared.errors import InputError

FEW = 4
"""So few circuits are no series in time."""

_JOBS_SEEN = 16

How = Literal["in-order", "interleaved", "side-by-side"]


def entries_joined(jobs: Sequence[Job], options: Options) -> list[Job]:
    """If users speak of circuits, the loose entries of a file are one job's."""
    how = options.circuits
    if how != "interleaved" and (how != "side-by-side" or _recur(jobs)):
        return list(jobs)
    found = []
    for (loose, _), same in groupby(jobs, lambda job: (job.loose, job.file)):
        own = list(same)
        circuits = [each for job in own for each in job.circuits]
        name = own[0].file or "the job"
        found += [replace(own[0], circuits=circuits, name=name, loose=False)] if loose else own
    return found


def told_apart(jobs: Sequence[Job], options: Options) -> tuple[Sequence[Job], How]:
    """Side by side, the circuits that come back have a `key` that pairs them across jobs."""
    how = options.circuits
    if how == "in-order" or how == "interleaved":
        return jobs, how
    by_name = _go_by_name(jobs)
    keyed = _merged(jobs) if by_name else [_numbered(job, jobs[0]) for job in jobs]
    if all(len(job.circuits) == 1 for job in keyed):
        given = how if isinstance(how, int) else None
        if (found := turns.turns_in(jobs, given)) and how is None:
            raise turns.refusal(found)
        if how is None and _are_opposites(jobs):
            raise InputError(
                f"its {len(jobs)} entries give opposite bits, so they may be different circuits. "
                "If they are, pass --circuits side-by-side; if it is one circuit, in-order"
            )
        if not (count := given or (found and found.circuits)):
            return jobs, "in-order"
        counted = (first := jobs[0].circuits[0].first) is not None and first.counted
        of_jobs = found.of_jobs if found else counted
        return _merged(turns.dealt(jobs, count, of_jobs)), "side-by-side"
    if isinstance(how, int):
        raise InputError("the file tells its circuits apart, so leave out the number", "circuits")
    if how is None and _measure_one_state(keyed):
        return jobs, "in-order"
    for job in () if by_name else jobs:
        if len(job.circuits) != len(jobs[0].circuits):
            raise InputError(
                f"{jobs[0].name} has {len(jobs[0].circuits)} circuits and {job.name} has "
                f"{len(job.circuits)}, and no names say which are the same. If they are one "
                "circuit repeated, pass --circuits interleaved; if not, read them apart"
            )
    return keyed, "side-by-side"


def differ_in_words(names: Iterable[str]) -> bool:
    """Names that differ only in their numbers may merely count, as Qiskit's own do."""
    return len({re.sub("[0-9]+", "0", name) for name in names}) > 1


def _keys(job: Job) -> list[str]:
    return [each.key for each in job.circuits]


def _recur(jobs: Sequence[Job]) -> bool:
    keys = [key for job in jobs for key in _keys(job)]
    return all(keys) and len(set(keys)) < len(keys)


def _go_by_name(jobs: Sequence[Job]) -> bool:
    listed = list(map(_keys, jobs))
    if not all(all(own) and len(set(own)) == len(own) for own in listed):
        return False
    if len(jobs) == 1 or _recur(jobs):
        return True
    # No name comes twice, so they may be those of one circuit's runs.
    few, in_words = len(jobs) <= FEW, differ_in_words(key for own in listed for key in own)
    unordered = all(job.loose and job.span is None for job in jobs)
    return few + in_words + unordered >= 2


def _numbered(job: Job, first: Job) -> Job:
    """By their places, or by those that their registers have in the first job."""
    places = {each.registers: number for number, each in enumerate(first.circuits)}
    own = {each.registers for each in job.circuits}
    moved = len(own) == len(job.circuits) and own == places.keys()
    for number, each in enumerate(job.circuits if job.circuits[1:] else ()):
        each.name = str(places[each.registers] if moved else number)
    return job


def _merged(jobs: Sequence[Job]) -> list[Job]:
    """Consecutive jobs that share no circuit are as good as one."""
    groups: list[list[Job]] = []
    seen: set[str] = set()
    for job in jobs:
        if not groups or seen.intersection(_keys(job)):
            groups.append([])
            seen = set()
        groups[-1].append(job)
        seen.update(_keys(job))
    return [replace(own[0], circuits=[c for job in own for c in job.circuits]) for own in groups]


def _are_opposites(jobs: Sequence[Job]) -> bool:
    """A few entries of a file, too far apart for even a dead qubit to explain."""
    if len(jobs) > FEW or not all(job.loose and job.file and job.span is None for job in jobs):
        return False
    shots = [first for job in jobs if (first := job.circuits[0].first) and len(first) >= 20]
    alike = len({(each.bits.shape[1], str(each.basis)) for each in shots}) == 1
    return alike and bool(np.ptp([each.bits.mean(axis=0) for each in shots], axis=0).max() > 0.6)


def _measure_one_state(jobs: Sequence[Job]) -> bool:
    """Circuits in several bases do, unless two plainly disagree on a qubit in one basis."""
    seen = [[c.first for c in job.circuits if c.first] for job in jobs[:_JOBS_SEEN]]
    shots = [each for own in seen for each in own]
    if any(each.bases is None or each.bits.shape[1] != shots[0].bits.shape[1] for each in shots):
        return False
    if any(each.basis is None for each in shots):
        return True
    if len({each.each_basis()[0].tobytes() for each in shots}) == 1:
        return False
    # Within a long list of settings, a disagreement may well be a change.
    if len(seen) == 1 and len(shots) > FEW and not differ_in_words(_keys(jobs[0])):
        return True
    first, second = (np.array([each.basis for each in own]) for own in (seen * 2)[:2])
    if not np.array_equal(first, second):
        return True
    return not np.logical_and(*map(_outliers, (seen * 2)[:2])).any()


def _outliers(circuits: Sequence[Shots]) -> np.ndarray:
    """[c, q]: whether qubit q's rate in circuit c is far from that of all with the same basis."""
    bases = np.array([each.basis for each in circuits])
    rates = np.array([each.bits.mean(axis=0) for each in circuits])
    usual = np.zeros_like(rates)
    for basis in range(3):
        same = bases == basis
        usual += same * (rates * same).sum(axis=0) / np.maximum(same.sum(axis=0), 1)
    six_errors = 3 / np.sqrt(min(map(len, circuits)))
    return np.asarray(np.abs(rates - usual) > 0.05 + six_errors)
