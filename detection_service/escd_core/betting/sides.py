"""The ends of healthy ranges that a state could cross."""

from collections.abc import Container, Sequence
from typing import Literal, NamedTuple

import numpy as np

from escd_core import limits
from escd_core.observables.observable import Observable
from escd_shared.errors import InputError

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
    reverse: bool = False
    """It bets that the side before it is back in range."""

    moves: bool = False
    """Its bound is learned while watching, so `limit` and `reach` only hold its place."""

    @property
    def end(self) -> Literal["min", "max"]:
        return "max" if self.sign > 0 else "min"


Range = tuple[float | None, float | None]


def build_sides(
    observables: Sequence[Observable], ranges: Sequence[Range | None], moving: Container[int] = ()
) -> list[Side]:
    """An observable's weight is shared between the ends of its traceless range that a state could
    cross, and between those watched if its range is `moving`. All the weights add up to 1.
    """
    sides = []
    for index, (observable, healthy) in enumerate(zip(observables, ranges, strict=True)):
        own = observable.watched_ends(0, 0) if index in moving else healthy or (None, None)
        ends = _crossable(observable, own, observable.spectrum)
        sides += [(index, *end, observable.weight / len(ends)) for end in ends]
    total = float(np.sum([side[-1] for side in sides]))
    return [
        Side(index, sign, limit, reach, weight / total, moves=index in moving)
        for index, sign, limit, reach, weight in sides
    ]


def with_reverses(observables: Sequence[Observable], sides: Sequence[Side]) -> list[Side]:
    """Each side is followed by its reverse, unless no state lies strictly within its bound."""
    both = []
    for side in sides:
        opposite: Range = (side.limit, None) if side.sign > 0 else (None, side.limit)
        both.append(side)
        observable = observables[side.observable]
        for sign, _, reach in _crossable(observable, opposite, observable.spectrum):
            index, _, limit, _, weight, _, moves = side
            both.append(Side(index, sign, limit, reach, weight, True, moves))
    return both


def given_ranges(observables: Sequence[Observable], has_baseline: bool) -> list[Range | None]:
    """Traceless; None where a baseline is to give it. Refuses a range that could teach nothing."""
    return [_given_range(each, has_baseline) for each in observables]


def margin(observable: Observable, end: float) -> float:
    """What a calibration's error could add to a healthy value at this end of its range."""
    if (correction := observable.correction) is None:
        return 0.0
    if not observable.is_learned:
        return correction.margin_at(abs(end))
    # The baseline had the same error, so only a difference of two values suffers from it, and
    # the distance to the spectrum's end.
    tolerance, factor = observable.tolerance or 0, observable.factor
    if correction.proportional:
        growth = (factor - 1) * max(map(abs, observable.possible)) if factor else 0
        return correction.margin_at(max(tolerance, growth))
    return correction.margin * (factor + 1 if factor else 2)


def with_margin(observable: Observable, healthy: Range | None) -> Range | None:
    if healthy is None or observable.correction is None:
        return healthy
    low, high = healthy
    return (
        None if low is None else low - margin(observable, low),
        None if high is None else high + margin(observable, high),
    )


def _given_range(observable: Observable, has_baseline: bool) -> Range | None:
    field, constant, (low, high) = (
        observable.field,
        observable.operator.constant,
        observable.possible,
    )
    if not observable.has_range and not observable.is_learned:
        raise InputError(
            "give its healthy range: `min`, `max` or both, or a `tolerance` or `factor` around a "
            "baseline",
            field,
        )
    if high - low <= max(1 / limits.MAGNITUDE, 1e-13 * abs(constant)):
        raise InputError(
            f"it has the value {constant:g} in every state, so there is nothing to watch", field
        )
    if observable.is_learned and not has_baseline:
        cure = "set the monitor's `baseline` to auto, or to a number of `records`"
        name = "factor" if observable.tolerance is None else "tolerance"
        raise InputError(f"it is measured from a baseline; {cure}", f"{field}.{name}")
    if observable.factor or (
        observable.tolerance is not None and observable.tolerance < high - low
    ):
        return None
    values = f"its value lies between {constant + low:.10g} and {constant + high:.10g}"
    least, most = (
        None if end is None else end - constant for end in (observable.min, observable.max)
    )
    for name, sign, limit, nearest in (("min", -1, least, high), ("max", 1, most, low)):
        if limit is not None and sign * (nearest - limit) > slack(observable):
            raise InputError(
                f"no state can meet {getattr(observable, name):g}: {values}. "
                "Choose a bound in between",
                f"{field}.{name}",
            )
    if not _crossable(observable, (least, most), observable.possible):
        name = next(n for n in ("tolerance", "min", "max") if getattr(observable, n) is not None)
        raise InputError(
            f"no state can leave this range, so it would never alarm: {values}. Narrow the range",
            f"{field}.{name}",
        )
    return least, most


def _crossable(
    observable: Observable, healthy: Range, spectrum: tuple[float, float]
) -> list[tuple[int, float, float]]:
    """The sign, limit and reach of each end that a state could cross."""
    return [
        (sign, limit, reach)
        for sign, limit, farthest in zip((-1, 1), healthy, spectrum, strict=True)
        if limit is not None and (reach := sign * (farthest - limit)) > slack(observable)
    ]


def slack(observable: Observable) -> float:
    low, high = observable.spectrum
    return ROUNDING * (high - low) + 1e-15 * abs(observable.operator.constant)
