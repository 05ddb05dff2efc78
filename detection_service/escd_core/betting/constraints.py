"""What a rule bets on: for each of its sides, a value x whose mean is at most 0 while healthy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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

    def __len__(self) -> int:
        return len(self.row)


def build_constraints(sides: Sequence[Side], listed: Sequence[Constraint]) -> Constraints:
    side, row = np.array([each[:2] for each in listed], np.int64).T.copy()
    _, sign, limit, reach, weight, _ = np.array(
        [sides[each.side] for each in listed], float
    ).T.copy()
    lowest, highest, variance, share = np.array(
        [(c.bounds.lowest, c.bounds.highest, c.bounds.variance, c.share) for c in listed]
    ).T
    healthiest, worst = np.where(sign > 0, (lowest, highest), (highest, lowest))
    slack = ROUNDING * (np.abs(healthiest) + np.abs(limit))
    lower_bound = np.minimum(sign * (healthiest - limit), 0) - slack
    variance, weight = variance * (1 + ROUNDING), weight * share
    return Constraints(
        side, row, sign, limit, lower_bound, sign * (worst - limit), variance, reach, weight
    )
