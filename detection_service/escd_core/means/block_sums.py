"""The sums behind an interval, kept so that they show how much more blocks scatter than shots do.

A burst, or a state that differs from round to round, makes shots worth less than their number. An
interval then counts only what they are worth. That can only widen it, so its proof holds as it is.
"""

import numpy as np

from escd_core.measurement.matches import Rounds
from escd_core.measurement.parities import Parities, counts_in, is_matched, parities_of
from escd_core.measurement.scatter import chance_scatter
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

WIDTH = 7
COUNT, TOTAL, SQUARES, BLOCKS, _BETWEEN, _COUNT_BEFORE, _TOTAL_BEFORE = range(WIDTH)
"""A row's columns: of its estimates; of the blocks that have ended, their number and the sum of
total²/count; and where the first two stood when the open block began."""


def with_all_ended(sums: Floats) -> Floats:
    """As if the open blocks ended now. Such sums can be added to each other."""
    ended = sums.copy()
    _end_all(ended.reshape(-1, WIDTH))
    return ended


def excess_scatter(sums: Floats, risk: Floats | float) -> Floats:
    """How many shots are worth one, from 1 up to those of a whole block.

    Scatter that chance explains is passed over. The rest is raised as Student's distribution asks
    at this risk, since a few blocks may agree better than later ones will.
    """
    count, total, squares, blocks, between = with_all_ended(sums).T[:_COUNT_BEFORE]
    with np.errstate(all="ignore"):
        of_the_mean, freedom = total**2 / count, np.maximum(blocks - 1, 1)
        variance = (squares - of_the_mean) / count
        ratio = np.where(variance > 1e-12 * squares / count, between - of_the_mean, 0) / variance
        excess = ratio / freedom - chance_scatter(freedom)
        spread = np.minimum(-2 * np.log(risk) / freedom, 100)
        factor = np.minimum(1 + excess * np.expm1(spread) / spread, count / blocks)
    return np.where(excess > 0, np.maximum(factor, 1), 1)


def add_terms(
    terms: Terms, snapshots: Snapshots, rounds: range, *tallies: tuple[Floats, Integers]
) -> None:
    """Row i of each tally's sums gets the shots of term i, in the blocks between its edges.

    Those count from the first of these rounds.
    """
    for first, part in terms.in_parts(len(rounds) * snapshots.shots):
        parities = parities_of(part, snapshots, rounds.start, rounds.stop)
        for sums, edges in tallies:
            add_paulis(parities, part.coefficients, np.arange(len(part.sums)), edges, sums[first:])


@kernel
def end_block(own: Floats) -> None:
    count = own[COUNT] - own[_COUNT_BEFORE]
    if count > 0:
        own[BLOCKS] += 1
        own[_BETWEEN] += (own[TOTAL] - own[_TOTAL_BEFORE]) ** 2 / count
    own[_COUNT_BEFORE], own[_TOTAL_BEFORE] = own[COUNT], own[TOTAL]


@kernel
def _end_all(sums: Floats) -> None:
    for own in sums:
        end_block(own)


@kernel
def add_paulis(
    parities: Parities, coefficients: Floats, terms: Integers, edges: Integers, sums: Floats
) -> None:
    """Row i gets the shots of term `terms[i]`. Totals are whole multiples of its coefficient, so
    that their rounding does not depend on batching."""
    for row, term in enumerate(terms):
        own, size = sums[row], coefficients[term]
        if row and term == terms[row - 1]:
            own[:] = sums[row - 1]  # the other side of one observable
            continue
        # A term that these rounds never measured only has its open block to end.
        blocks = len(edges) - 1 if is_matched(parities, term) else min(len(edges) - 1, 2)
        outcomes = np.rint(own[TOTAL] / size)
        for block in range(blocks):
            shots, odd = counts_in(parities, term, edges[block], edges[block + 1])
            if shots:
                outcomes += shots - 2 * odd
                own[COUNT], own[TOTAL] = own[COUNT] + shots, size * outcomes
            if block < len(edges) - 2:
                end_block(own)
        own[SQUARES] = own[COUNT] * size**2


@kernel
def add_shots(
    ends: Integers, rounds: Rounds, shots: Floats, rows: Integers, edges: Integers, sums: Floats
) -> None:
    """Row i gets the `MatchedShots` of sum `rows[i]`, one at a time."""
    for place, row in enumerate(rows):
        own, match = sums[place], ends[row]
        if place and row == rows[place - 1]:
            own[:] = sums[place - 1]  # the other side of one observable
            continue
        for block in range(len(edges) - 1):
            first, total, squares = match, own[TOTAL], own[SQUARES]
            while match < ends[row + 1] and rounds[match] < edges[block + 1]:
                match += 1
            for value in shots[first:match].ravel():
                total, squares = total + value, squares + value**2
            own[COUNT] += (match - first) * shots.shape[1]
            own[TOTAL], own[SQUARES] = total, squares
            if block < len(edges) - 2:
                end_block(own)
