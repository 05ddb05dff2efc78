"""The ends of healthy ranges that a state could cross."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_shared.errors import InputError
from escd_verifier import limits
from escd_verifier.observables.observable import Observable

ROUNDING = 1e-9
"""Relative slack for bounds that were computed in floating point."""


class Side(NamedTuple):
    """Healthy means sign · (the observable's traceless part − limit) ≤ 0."""

    observable: int
    sign: int
    """+1 for a `max`, −1 for a `min`."""

    limit: float
    reach: float
    """How far past the limit a state could be."""

    weight: float


def build_sides(observables: Sequence[Observable]) -> list[Side]:
    """An observable's weight is shared between its sides, and all the weights add up to 1."""
    sides = []
    for index, observable in enumerate(observables):
        ends = crossable_sides(observable)
        for sign, limit in ends:
            reach = sign * (observable.spectrum[sign > 0] - limit)
            sides.append((index, sign, limit, reach, observable.weight / len(ends)))
    total = float(np.sum([side[-1] for side in sides]))
    return [Side(index, sign, limit, reach, w / total) for index, sign, limit, reach, w in sides]


def crossable_sides(observable: Observable) -> list[tuple[int, float]]:
    """(sign, limit on the traceless part) pairs. Refuses a range that could teach nothing."""
    field = observable.field
    if observable.min is None and observable.max is None:
        raise InputError("give its healthy range: `min`, `max` or both", field)
    constant, (low, high) = observable.operator.constant, observable.spectrum
    if high - low <= max(1 / limits.MAGNITUDE, 1e-13 * abs(constant)):
        raise InputError(
            f"it has the value {constant:g} in every state, so there is nothing to watch", field
        )
    slack = ROUNDING * (high - low) + 1e-15 * abs(constant)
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
