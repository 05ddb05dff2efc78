"""Counting estimates and adding them up, a round at a time."""

import numpy as np

from escd_core.measurement.matches import Rounds, find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

_ONE_GROUP = np.empty(0, np.int32)


def add_rounds(values: Floats, rows: Integers, moments: Floats) -> None:
    """Row i of `moments` gains the count, sum and sum of squares of `values[rows[i]]`."""
    starts = rows * values.shape[1]
    _add_up(values.reshape(-1), starts, starts + values.shape[1], _ONE_GROUP, moments[:, None])


def add_matches(
    terms: Terms,
    snapshots: Snapshots,
    rounds: range,
    *tallies: tuple[Floats, Rounds | None],
) -> None:
    """A tally is (terms, groups, 3) moments, and each round's group if there are several."""
    for first in rounds[:: terms.rounds_at_once]:
        found = find_matches(
            terms, snapshots, first, min(first + terms.rounds_at_once, rounds.stop)
        )
        for moments, groups in tallies:
            own = _ONE_GROUP if groups is None else groups[first:][found.rounds]
            _add_up(found.values, found.ends[:-1], found.ends[1:], own, moments)


@kernel
def _add_up(
    values: Floats, starts: Integers, stops: Integers, groups: Rounds, moments: Floats
) -> None:
    """One at a time, so that the sums do not depend on batching."""
    for row in range(len(moments)):
        for at in range(starts[row], stops[row]):
            group, value = groups[at] if len(groups) else 0, values[at]
            moments[row, group, 0] += 1
            moments[row, group, 1] += value
            moments[row, group, 2] += value**2
