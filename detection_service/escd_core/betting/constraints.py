"""What a rule bets on: for each of its sides, a value x whose mean is at most 0 while healthy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.sides import ROUNDING, Side
from escd_core.measurement.bounds import Bounds
from escd_shared.arrays import Floats, Integers


class Constraint(NamedTuple):
    side: int
    row: int
    """Which of the rule's estimates."""

    bounds: Bounds
    share: float
    """Of the side's weight."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """One entry a constraint: x = sign · (traceless estimate − limit)."""

    side: Integers
    row: Integers
    sign: Floats
    limit: Floats
    lower_bound: Floats
    """The l < 0 below which x never falls."""

    upper_bound: Floats
    variance: Floats
    """The V that the variance of x never exceeds; infinite if none is proved."""

    reach: Floats
    """The largest mean that x could have."""

    weight: Floats
    """Those of all a monitor's rules add up to 1, without those of reverse sides."""

    healthiest: Floats
    worst: Floats
    """The two ends of the estimate's range."""

    farthest: Floats
    """The end of the spectrum that lies past the limit."""

    def __len__(self) -> int:
        return len(self.row)

    def taken(self, rows: Integers) -> "Constraints":
        return Constraints(**{name: column[rows] for name, column in vars(self).items()})

    def at(self, limit: Floats) -> "Constraints":
        """The same, against other limits."""
        ends = _against(self.sign, limit, self.healthiest, self.worst)
        return replace(self, **ends, reach=self.sign * (self.farthest - limit))


def build_constraints(sides: Sequence[Side], listed: Sequence[Constraint]) -> Constraints:
    side, row, bounds, share = zip(*listed, strict=True)
    return constraints_of(sides, side, row, table_of(bounds), share)


def table_of(bounds: Sequence[Bounds]) -> Floats:
    return np.array([(each.lowest, each.highest, each.variance) for each in bounds])


def constraints_of(
    sides: Sequence[Side],
    side: Sequence[int],
    row: Sequence[int],
    bounds: Floats,
    share: Sequence[float],
) -> Constraints:
    """From the fields of `Constraint` as columns, with its `bounds` from `table_of`."""
    columns = list(zip(*(sides[each] for each in side), strict=True))
    sign, limit, reach, weight = np.array(columns[1:5], float)
    lowest, highest, variance = bounds.T
    healthiest, worst = np.where(sign > 0, (lowest, highest), (highest, lowest))
    return Constraints(
        np.array(side, np.int64),
        np.array(row, np.int64),
        sign,
        **_against(sign, limit, healthiest, worst),
        variance=variance * (1 + ROUNDING),
        reach=reach,
        weight=weight * share,
        healthiest=healthiest,
        worst=worst,
        farthest=limit + sign * reach,
    )


def _against(sign: Floats, limit: Floats, healthiest: Floats, worst: Floats) -> dict[str, Any]:
    slack = ROUNDING * (np.abs(healthiest) + np.abs(limit))
    lower_bound = np.minimum(sign * (healthiest - limit), 0) - slack
    return {"limit": limit, "lower_bound": lower_bound, "upper_bound": sign * (worst - limit)}
