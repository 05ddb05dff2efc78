"""Each bound on an observable as a value x whose mean is at most 0 while healthy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.errors import InputError
from escd_verifier import limits
from escd_verifier.estimation.bounds import Bounds
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.joint_bounds import joint_bounds
from escd_verifier.estimation.local_bounds import local_bounds
from escd_verifier.observables.observable import Observable

_ROUNDING = 1e-9
"""Relative slack for bounds that were computed in floating point."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """One entry a constraint: x = sign · (traceless estimate − limit)."""

    row: Integers
    """Which observable."""

    sign: Floats
    """+1 for a `max`, −1 for a `min`."""

    limit: Floats
    lower_bound: Floats
    """The l < 0 below which x never falls."""

    variance: Floats
    """The V that the variance of x never exceeds."""

    reach: Floats
    """The largest mean that x could have."""

    weight: Floats
    """They add up to 1."""

    def __len__(self) -> int:
        return len(self.row)


def estimate_bounds(observables: Sequence[Observable], estimator: Estimator) -> list[Bounds]:
    shape = estimator.shape
    return [
        local_bounds(operator)
        if shape.ensemble == "local"
        else joint_bounds(operator, observable.spectrum, shape.qubits)
        for observable, operator in zip(observables, estimator.operators, strict=True)
    ]


def build_constraints(observables: Sequence[Observable], bounds: Sequence[Bounds]) -> Constraints:
    """An observable's weight is shared between the sides of its range that a state could cross."""
    entries = []
    for row, (observable, bound) in enumerate(zip(observables, bounds, strict=True)):
        sides = crossable_sides(observable, row)
        for sign, limit in sides:
            extreme = bound.lowest if sign > 0 else bound.highest
            lowest, slack = sign * (extreme - limit), _ROUNDING * (abs(extreme) + abs(limit))
            reach = sign * (observable.spectrum[sign > 0] - limit)
            variance = bound.variance * (1 + _ROUNDING)
            share = observable.weight / len(sides)
            entries.append((row, sign, limit, min(lowest, 0) - slack, variance, reach, share))
    rows, *columns, weight = np.array(entries, float).T.copy()
    signs, ends, lower_bounds, variances, reaches = columns
    return Constraints(
        rows.astype(np.int64), signs, ends, lower_bounds, variances, reaches, weight / weight.sum()
    )


def crossable_sides(observable: Observable, row: int) -> list[tuple[int, float]]:
    """(sign, limit on the traceless part) pairs. Refuses a range that could teach nothing."""
    field = f"observables[{row}]"
    if observable.min is None and observable.max is None:
        raise InputError("give its healthy range: `min`, `max` or both", field)
    constant, (low, high) = observable.operator.constant, observable.spectrum
    if high - low <= max(1 / limits.MAGNITUDE, 1e-13 * abs(constant)):
        raise InputError(
            f"it has the value {constant:g} in every state, so there is nothing to watch", field
        )
    slack = _ROUNDING * (high - low) + 1e-15 * abs(constant)
    values = f"its value lies between {constant + low:.10g} and {constant + high:.10g}"
    sides = []
    for name, sign, end in (("min", -1, observable.min), ("max", 1, observable.max)):
        if end is None:
            continue
        limit = end - constant
        nearest, farthest = (low, high) if sign > 0 else (high, low)
        if sign * (nearest - limit) > slack:
            raise InputError(
                f"no state can meet {end:g}: {values}. Choose a bound in between", f"{field}.{name}"
            )
        if sign * (farthest - limit) > slack:
            sides.append((sign, limit))
    if not sides:
        raise InputError(
            f"no state can leave this range, so it would never alarm: {values}. Narrow the range",
            f"{field}.{'max' if observable.min is None else 'min'}",
        )
    return sides
