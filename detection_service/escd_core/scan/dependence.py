"""Whether a series' shots hang together, so that only longer blocks of them are independent.

Given the values in a block, independent shots lie in it in any order. So the products of neighbours
have a known mean, which no slow drift can move, and testing it costs the scan none of its risk.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_core.measurement.blocks import BLOCK
from escd_core.scan.sequences import Shots
from escd_core.scan.windows import Bracket
from escd_shared.arrays import Floats, Integers

_BRIEF = 150
"""In records. A level that lasts no longer is a burst, as when a qubit leaks."""

_AROUND = 1000
"""The shots on either side of a bracket in which a level is followed."""

_LEAST_CORRELATION, _MEMORIES_IN_A_BLOCK = 0.01, 10
_FEWEST_JUMPS, _MANY_JOBS = 8, 24


class Blocks(NamedTuple):
    starts: Integers
    """Among the shots. The last one ends them."""

    excess: float
    """How many shots are worth one."""

    memory: float
    """In shots."""


def block_moments(values: Floats, starts: Integers) -> Floats:
    """Each block's count, sum and sum of squares."""
    own = values[: starts[-1]]
    sums = [np.add.reduceat(each, starts[:-1]) for each in (own, own**2)]
    return np.column_stack([np.diff(starts), *sums])


def jumps_between_jobs(shots: Shots, job_starts: Integers) -> tuple[int, int]:
    """How many differ from the one before by over two standard errors, and how many there are."""
    if len(starts := _starts_of_jobs(shots, job_starts)) < 3 or len(starts) > len(shots.values) / 2:
        return 0, 0
    counts, totals, squares = block_moments(shots.values, starts).T
    both, total, square = (each[1:] + each[:-1] for each in (counts, totals, squares))
    # Half a shot more keeps jobs whose shots nearly all agree from claiming to have no noise.
    variances = (square - total**2 / both + 0.5) / (counts[1:] * counts[:-1])
    return int((np.diff(totals / counts) ** 2 > 4 * variances).sum()), len(counts) - 1


def jobs_scatter(own: tuple[int, int], of_all: tuple[int, int], jobs: int) -> bool:
    """Random settings may measure a series in too few jobs to tell, so the others count too."""
    (large, count), (all_large, all_count) = own, of_all
    many = large >= _FEWEST_JUMPS or (jobs >= _MANY_JOBS and 2 * all_large >= all_count)
    return many and 4 * large >= count > 0


def blocks_of_jobs(shots: Shots, job_starts: Integers) -> Blocks:
    starts = _starts_of_jobs(shots, job_starts)
    return _with_excess(shots.values, starts, float(np.diff(starts).mean()))


def blocks_of_shots(shots: Shots, brackets: Sequence[Bracket], edges: Integers) -> Blocks | None:
    """None if the shots seem independent. `edges` are those of the brackets' cells."""
    values = shots.values
    places = [np.searchsorted(shots.rounds, edges[[b.start, b.split, b.stop]]) for b in brackets]
    if not (_are_adjacent(values, places) or any(_is_burst(shots, *own) for own in places)):
        return None
    memory = _memory(values)
    count = max(int(len(values) / max(BLOCK, _MEMORIES_IN_A_BLOCK * memory)), 1)
    # A few shots at the end are left out, since the blocks must be alike.
    return _with_excess(values, np.arange(count + 1) * (len(values) // count), memory)


def _starts_of_jobs(shots: Shots, job_starts: Integers) -> Integers:
    return np.unique([0, *np.searchsorted(shots.rounds, job_starts), len(shots.values)])


def _with_excess(values: Floats, starts: Integers, memory: float) -> Blocks:
    """From the differences of neighbouring blocks, without the largest few, which may be steps."""
    counts, totals, _ = block_moments(values, starts).T
    jumps = np.sort(np.diff(totals / counts) ** 2 / (1 / counts[1:] + 1 / counts[:-1]))
    usual = jumps[: max(len(jumps) - 2, 1)].sum() / max(len(jumps) - 2, 1)
    return Blocks(starts, max(float(usual / max(values.var(), 1e-300)), 1), memory)


def _are_adjacent(values: Floats, places: Sequence[Integers]) -> bool:
    """By Wald and Wolfowitz's moments. The block in which a step lies is left out."""
    blocks = values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK)
    rest = blocks - blocks.mean(axis=1, keepdims=True)
    neighbours = np.einsum("ij,ij->i", rest[:, 1:], rest[:, :-1])
    squares = (each := np.square(rest, out=rest)).sum(axis=1)
    excess = neighbours + squares / BLOCK
    variance = (squares**2 - np.einsum("ij,ij->i", each, each)) / BLOCK
    for start, _, stop in places:
        if len(own := excess[start // BLOCK : stop // BLOCK + 1]):
            step = start // BLOCK + own.argmax()
            excess[step] = variance[step] = 0
    # With few ones the count of neighbours is far from Gaussian, so a few more are allowed.
    chance = 4 * math.sqrt(variance.sum()) + 4 * each.max(initial=0)
    return bool(excess.sum() > max(chance, _LEAST_CORRELATION * squares.sum()))


def _is_burst(shots: Shots, start: int, split: int, stop: int) -> bool:
    """Whether either window's level is brief, with the other level on both its sides."""
    values = shots.values
    rates = [(v.sum() + 0.5) / (len(v) + 1) for v in (values[start:split], values[split:stop])]
    early, late = np.clip(rates, 1e-9, 1 - 1e-9)
    first = max(start - _AROUND, 0)
    near = values[first : stop + _AROUND]
    evidence = near * math.log(late / early) + (1 - near) * math.log((1 - late) / (1 - early))
    for sign in (1, -1):
        running = np.append(0, sign * evidence).cumsum()
        end = int((running - np.minimum.accumulate(running)).argmax())
        begin = int(running[: end + 1].argmin())
        if begin == end or shots.records(first + begin, first + end) > _longest_burst(shots):
            continue
        beside = [each.mean() for each in (near[:begin], near[end:]) if len(each)]
        if np.ptp(beside or [0]) < abs(near[begin:end].mean() - np.mean(beside or [0])) / 8:
            return True
    return False


def _longest_burst(shots: Shots) -> float:
    return min(_BRIEF, shots.records(0, len(shots.values)) / 8)


def _memory(values: Floats) -> int:
    """About the last lag at which the correlation is above 1/e of its first value.

    That of a shot with one 64 times as far is taken off, since a lasting change gives both alike.
    """
    rest, lag = values - values.mean(), 1

    def correlation(lag: int) -> float:
        far = min(64 * lag, len(rest) // 16)
        return float(rest[lag:] @ rest[:-lag] - (rest[far:] @ rest[:-far] if far > lag else 0))

    first = correlation(1)
    while 32 * lag < len(rest) and correlation(lag + 1 + lag // 3) > first / math.e > 0:
        lag += 1 + lag // 3
    return lag
