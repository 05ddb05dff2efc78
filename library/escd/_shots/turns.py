"""Circuits that take turns where a file does not say so, shot by shot or job by job."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from escd._shots.jobs import Circuit, Job, Shots, joined
from escd_shared.arrays import Bytes, Floats, Integers
from escd_shared.errors import InputError

_FEW, _LONGEST = 8, 64
_JOBS, _CELLS_READ, _CELLS_TESTED, _COLUMNS = 48, 1 << 21, 1 << 16, 32


class Turns(NamedTuple):
    evidence: float
    """A log-likelihood ratio, less what chance reaches in far fewer than one file in a million."""

    circuits: int
    of_jobs: bool


def turns_in(jobs: Sequence[Job], circuits: int | None = None) -> Turns | None:
    """The clearest in the first shots of jobs that have one circuit."""
    parts: list[Shots] = []
    for job in jobs[:_JOBS]:
        if sum(each.bits.size for each in parts) < _CELLS_READ and (first := job.circuits[0].first):
            parts.append(first)
            if first.records is not None or (first.bases is not None and first.basis is None):
                return None
    kinds = {(each.bits.shape[1], str(each.basis)) for each in parts}
    if len(kinds) != 1:
        return None
    periods = [circuits] if circuits else range(2, _LONGEST + 1)
    # Turns show best in the columns whose rates are nearest to ½.
    rates = np.mean([each.bits[:_CELLS_TESTED].mean(axis=0) for each in parts], axis=0)
    columns = np.sort(np.argsort(np.abs(rates - 0.5), kind="stable")[:_COLUMNS])
    tables = [_with_parities(each.bits, columns) for each in parts]
    rows = _CELLS_TESTED // tables[0].shape[1] // len(tables)
    in_order = [t[:rows] for t, each in zip(tables, parts, strict=True) if not each.counted]
    means = np.array([each.mean(axis=0) for each in tables])
    found = [
        _tested(in_order, 1, periods, of_jobs=False),
        _tested([means], min(map(len, parts)), periods, of_jobs=True),
    ]
    return max(filter(None, found), default=None)


def _with_parities(bits: Bytes, columns: Integers) -> Bytes:
    """The columns, and each with its neighbour, since two states may differ only in those."""
    ones = bits[:, columns] & 1
    return np.hstack([ones, ones[:, 1:] ^ (bits[:, columns[1:] - 1] & 1)])


def _tested(
    runs: Sequence[Floats | Bytes], shots: int, periods: Sequence[int], of_jobs: bool
) -> Turns | None:
    """An analysis of variance by turn. Each row has the rates of so many `shots`."""
    # Shot noise has the variance 1/(4·shots) on this scale, or less, whatever the rate.
    angles = [np.arcsin(np.sqrt(each, dtype=np.float32)) for each in runs]
    best, plain = Turns(0, 0, of_jobs), False
    for period in (each for each in periods if sum(len(run) // each for run in runs) >= 3):
        whole = np.concatenate([run[: len(run) // period * period] for run in angles])
        cycles = whole.reshape(-1, period, whole.shape[1])
        means = cycles.mean(axis=0)
        squares = np.einsum("cpq,cpq->q", cycles, cycles) / len(whole)
        between = means.var(axis=0)
        within = squares - (means**2).mean(axis=0)
        ratios = (len(whole) - period) / 2 * np.log1p(between / within.clip(1 / (4 * shots)))
        evidence = (ratios - 16 - 1.5 * period - math.log(len(between))).clip(0)
        if evidence.sum() > best.evidence:
            best, column = Turns(float(evidence.sum()), period, of_jobs), evidence.argmax()
            pattern = means[:, column] - means[:, column].mean()
            # Circuits differ from the start. A faint or a long cycle is for the scan to report.
            early = cycles[: len(cycles) // 10 + 1, :, column].mean(axis=0) @ pattern
            gross = 1e-4 < 2 * within[column] < between[column]
            plain = early > pattern @ pattern / 4 and (period <= _FEW or gross)
            plain = plain and (not of_jobs or np.ptp(pattern) > 0.25)
    return best if plain else None


def refusal(turns: Turns) -> InputError:
    return InputError(
        f"its {'jobs' if turns.of_jobs else 'shots'} differ by turns, as if {turns.circuits} "
        f"circuits alternated, and mixing those would hide a change. If they do, pass --circuits "
        f"{turns.circuits} (circuits={turns.circuits} in read_records); if it is one circuit, "
        "--circuits in-order"
    )


def dealt(jobs: Sequence[Job], circuits: int, of_jobs: bool) -> list[Job]:
    """With the circuits named by their turns."""
    if of_jobs:
        return [
            replace(job, circuits=[replace(job.circuits[0], name=str(number % circuits))])
            for number, job in enumerate(jobs)
        ]
    found = []
    for job in (each for each in jobs if each.circuits[0].first):
        whole = joined(list(job.circuits[0].parts))
        if whole.counted or whole.records is not None:
            raise InputError("counts and exports have no turns to deal out", "circuits")
        turns = (np.arange(n, len(whole), circuits) for n in range(min(circuits, len(whole))))
        own = [Circuit.of(whole.taken(rows), str(n)) for n, rows in enumerate(turns)]
        found.append(replace(job, circuits=own))
    return found
