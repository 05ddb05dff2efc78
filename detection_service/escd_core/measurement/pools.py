"""A sum whose terms are measured in different rounds, pooled into one estimate for each block.

As a block opens, each term gets a *quota* of rounds and a *guess* g of its value, from the blocks
before. The block closes once all quotas are filled. A shot's *deviation* is Σ c·(s − g)/n over the
terms that it measures within their quotas, where n is a quota's shots. So the deviations and Σ c·g
add up to the matched estimate, and nothing of a block has to be kept.

The quotas and a block's end depend on the settings alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement import scatter
from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.parities import Parities, matched_in, odd_shots, parities_of
from escd_core.measurement.shots import add_outcomes
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

_VALUES_AT_ONCE, _BITS_AT_ONCE = 1 << 18, 1 << 26

_FIRST_WAIT = 8
"""In rounds, or in times 64 records if that is more."""

_RARE = 16
"""A term is not waited for if fewer rounds measure it than 1 in this many times the sum's terms."""

_REMEMBERED_SHOTS = 2000
"""Of earlier blocks, in a guess."""

_MARGIN = 0.05
"""Added to how far an outcome can lie from its guess, so that no stake grows without bound."""

_ENDS = "2f8"
"""A value for the `min`, and one for the `max`."""

BLOCK_FIELDS = np.dtype(
    [
        ("rounds", "f8"),  # so far
        ("trust", "f8"),
        # The most that one shot may deviate toward the healthy side: as foreseen, and as it was.
        ("foreseen", _ENDS),
        ("reach", _ENDS),
        ("centre", "f8"),  # Σ c·g
        ("missing", "f8"),  # Σ |c|, over the parts of the quotas that were not filled
        ("deviation", "f8"),
        ("squares", "f8"),  # of the shots' deviations
        ("is_closed", "f8"),
    ]
)
_SUM_FIELDS = np.dtype(
    [
        ("age", "f8"),  # in rounds
        ("patience", "f8"),  # how many rounds a term may go unmeasured and still be waited for
        ("longest_wait", "f8"),  # in this block
        ("utmost", _ENDS),  # the reach of a round that measured all terms
        ("missed", "f8"),  # the last block's `missing`
    ]
)
_TERM_FIELDS = np.dtype(
    [
        ("quota", "f8"),
        ("came", "f8"),  # the rounds of this block that measured it, also beyond its quota
        ("outcomes", "f8"),  # their sum
        ("guess", "f8"),
        ("shots", "f8"),  # behind the guess
        ("seen", "f8"),  # in how many rounds ever
        ("last_seen", "f8"),
        ("longest_wait", "f8"),
    ]
)
_BLOCK_SIZE, _SUM_SIZE, _TERM_SIZE = (
    each.itemsize // 8 for each in (BLOCK_FIELDS, _SUM_FIELDS, _TERM_FIELDS)
)
_HEAD = scatter.SIZE + _BLOCK_SIZE + _SUM_SIZE


class Pooled(NamedTuple):
    deviations: Floats
    """(sums, rounds, shots)."""

    blocks: NDArray[np.void]
    """(sums, rounds): the `BLOCK_FIELDS` as they stood after each round."""


class Pools:
    """What it remembers of sum i is `memory[ends[i] : ends[i + 1]]`, which begins as zeros."""

    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        self._terms = [Terms.of([each]) for each in sums]
        counts = [len(each.terms) for each in sums]
        self.ends: Integers = np.cumsum([0, *(_HEAD + count * _TERM_SIZE for count in counts)])
        by_values = _VALUES_AT_ONCE // len(sums) // (shots + _BLOCK_SIZE)
        self.rounds_at_once = max(min(by_values, _BITS_AT_ONCE // max(counts) // shots), 1)

    def read(self, snapshots: Snapshots, start: int, stop: int, memory: Floats) -> Pooled:
        """`memory` is brought up to date."""
        shape = len(self._terms), stop - start
        found = Pooled(np.zeros((*shape, snapshots.shots)), np.zeros(shape, BLOCK_FIELDS))
        for row, terms in enumerate(self._terms):
            parities = parities_of(terms, snapshots, start, stop)
            out = found.deviations[row], found.blocks[row]
            _read(parities, terms.coefficients, *self._parts(memory, row), *out)
        return found

    def shares_missed(self, memory: Floats) -> Floats:
        """For each sum, the share of its coefficients that its last block did not measure."""
        return np.array(
            [
                self._parts(memory, row)[2]["missed"][0] / np.abs(terms.coefficients).sum()
                for row, terms in enumerate(self._terms)
            ]
        )

    def patience(self, memory: Floats) -> Floats:
        rows = range(len(self._terms))
        return np.array([self._parts(memory, row)[2]["patience"][0] for row in rows])

    def _parts(self, memory: Floats, row: int) -> tuple[Floats, Any, Any, Any]:
        own = memory[self.ends[row] : self.ends[row + 1]]
        of_scatter, block, whole, terms = np.split(own, [scatter.SIZE, _HEAD - _SUM_SIZE, _HEAD])
        return (
            of_scatter,
            block.view(BLOCK_FIELDS),
            whole.view(_SUM_FIELDS),
            terms.view(_TERM_FIELDS),
        )


@kernel
def _read(
    parities: Parities,
    coefficients: Floats,
    of_scatter: Floats,
    blocks: Any,
    wholes: Any,
    terms: Any,
    deviations: Floats,
    history: Any,
) -> None:
    block, whole, shots = blocks[0], wholes[0], parities.shots
    shortest = (BLOCK + shots - 1) // shots
    for now, own in enumerate(deviations):
        if block.is_closed or not whole.age:
            _set_quotas(block, whole, terms, shortest)
            _open(block, whole, terms, coefficients, shots)
            block.trust = scatter.trust_in_next(of_scatter)
        _take_round(parities, now, block, whole, terms, coefficients, own)
        block.is_closed = block.rounds >= shortest and not _waits(whole, terms)
        if block.is_closed:
            _close(block, whole, terms, coefficients, shots)
            if block.reach[0] and not block.missing:
                scatter.remember(of_scatter, block.centre + block.deviation, block.squares)
        history[now] = blocks[0]


@kernel
def _set_quotas(block: Any, whole: Any, terms: Any, shortest: int) -> None:
    """What came in the last block. If the settings repeat, that soon is just one of their turns.

    If they do not, blocks would grow for ever. So they are cut to four times their longest wait.
    """
    whole.patience = _FIRST_WAIT * shortest
    for term in terms:
        if term.seen * _RARE * len(terms) >= whole.age:
            whole.patience = max(whole.patience, 2 * term.longest_wait)
    share = min(max(shortest, 4 * whole.longest_wait) / max(block.rounds, 1), 1)
    for term in terms:
        is_rare = term.seen * _RARE * len(terms) < whole.age
        wanted = max(np.floor(term.came * share + 1e-9), 1)
        term.quota = 0 if is_rare or whole.age - term.last_seen > whole.patience else wanted
        term.came = term.outcomes = 0


@kernel
def _reach(coefficient: float, term: Any, shots: int, end: int) -> float:
    """How far its part of a deviation can go toward the healthy side of a `min` or a `max`."""
    outward = (2 * end - 1) * coefficient * term.guess
    return float((abs(coefficient) * (1 + _MARGIN) + outward) / (term.quota * shots))


@kernel
def _open(block: Any, whole: Any, terms: Any, coefficients: Floats, shots: int) -> None:
    """No round measures all terms. The last block shows what share of their reach one does."""
    for end in range(2):
        utmost = 0.0
        for index, term in enumerate(terms):
            if term.quota:
                utmost += _reach(coefficients[index], term, shots, end)
        share = block.reach[end] / whole.utmost[end] if block.reach[end] else 1.0
        block.foreseen[end], whole.utmost[end], block.reach[end] = share * utmost, utmost, 0
    block.rounds = block.deviation = block.squares = block.is_closed = whole.longest_wait = 0


@kernel
def _take_round(
    parities: Parities,
    now: int,
    block: Any,
    whole: Any,
    terms: Any,
    coefficients: Floats,
    deviations: Floats,
) -> None:
    shots, of_min, of_max, guessed = parities.shots, 0.0, 0.0, 0.0
    for index, term in enumerate(terms):
        if not matched_in(parities, index, now, 1):
            continue
        wait = whole.age - term.last_seen
        if term.quota:
            whole.patience = max(whole.patience, 2 * wait)
            whole.longest_wait = max(whole.longest_wait, wait)
        if term.came < term.quota:
            size = coefficients[index] / (term.quota * shots)
            add_outcomes(parities, index, now * shots, size, deviations)
            guessed += size * term.guess
            of_min += _reach(coefficients[index], term, shots, 0)
            of_max += _reach(coefficients[index], term, shots, 1)
        term.outcomes += shots - 2 * odd_shots(parities, index, now * shots, (now + 1) * shots)
        term.came, term.seen, term.last_seen = term.came + 1, term.seen + 1, whole.age + 1
        term.longest_wait = max(term.longest_wait, wait)
    for shot in range(shots):
        deviations[shot] -= guessed
        block.deviation += deviations[shot]
        block.squares += deviations[shot] ** 2
    block.reach[0], block.reach[1] = max(block.reach[0], of_min), max(block.reach[1], of_max)
    block.rounds, whole.age = block.rounds + 1, whole.age + 1


@kernel
def _waits(whole: Any, terms: Any) -> bool:
    """Whether a quota is not filled, and its term is not overdue."""
    for term in terms:
        if term.came < term.quota and whole.age - term.last_seen <= whole.patience:
            return True
    return False


@kernel
def _close(block: Any, whole: Any, terms: Any, coefficients: Floats, shots: int) -> None:
    block.centre = block.missing = 0
    for index, term in enumerate(terms):
        filled = min(term.came / term.quota, 1) if term.quota else 0.0
        block.centre += filled * coefficients[index] * term.guess
        block.missing += (1 - filled) * abs(coefficients[index])
        # One made-up shot of 0 keeps a single outcome from being a guess of ±1.
        earlier = min(max(term.shots, 1), _REMEMBERED_SHOTS)
        term.shots = earlier + term.came * shots
        term.guess = (earlier * term.guess + term.outcomes) / term.shots
    whole.missed = block.missing
