"""The one place where estimates are counted and added up."""

from typing import NamedTuple

import numpy as np

from escd_core.measurement.matches import Rounds, Terms, find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

_ONE_GROUP = np.empty(0, np.int32)


class Series(NamedTuple):
    """Row i has the estimates `values[starts[i] : stops[i]]`, each of which counts `each` times."""

    values: Floats
    starts: Integers
    stops: Integers
    each: int = 1


def add_series(series: Series, moments: Floats) -> None:
    """`moments` has each row's count, sum and sum of squares."""
    _add_up(*series, _ONE_GROUP, moments[:, None])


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
            _add_up(found.values, found.ends[:-1], found.ends[1:], 1, own, moments)


@kernel
def _add_up(
    values: Floats, starts: Integers, stops: Integers, each: int, groups: Rounds, moments: Floats
) -> None:
    """One at a time, so that the sums do not depend on batching."""
    for row in range(len(moments)):
        for at in range(starts[row], stops[row]):
            group, value = groups[at] if len(groups) else 0, values[at]
            moments[row, group, 0] += each
            moments[row, group, 1] += each * value
            moments[row, group, 2] += each * value**2
