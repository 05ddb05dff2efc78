"""The change that a plan is for, as each side would meet it, and the ranges learned before it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.baselines.baseline import Allowance
from escd_core.baselines.fixed import FixedBaseline
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import BaselineSpec
from escd_shared.arrays import Floats
from escd_shared.errors import InputError, excerpt


class Change(NamedTuple):
    """An entry for each side of a tracking monitor."""

    past: Floats
    """How far past its bound the value goes, or for a reverse side how far it comes back."""

    possible: NDArray[np.bool_]
    """The sides that raise alarms and that a state could violate by so much."""

    uncertainty: Floats
    """What learning has added to the bound."""


def healthy_values(monitor: Monitor, given: float | Mapping[str, float] | None) -> Floats:
    """Traceless, for the observables that learn their ranges; by default mid-spectrum.

    Values by name are usually estimates, so one beyond its spectrum stands for that end.
    """
    by_name = given if isinstance(given, Mapping) else {}
    for name in by_name.keys() - {each.name for each in monitor.observables}:
        raise InputError(f"no observable is named {excerpt(name)}", "healthy_value")
    values = np.array([np.mean(each.possible) for each in monitor.observables])
    for index, each in enumerate(monitor.observables):
        value = given.get(each.name) if isinstance(given, Mapping) else given
        if value is not None and each.is_learned:
            traceless = value - each.operator.constant
            values[index] = np.clip(traceless, *each.possible)
            if not by_name and abs(values[index] - traceless) > 1e-9:
                raise InputError(f"no state gives {each.name} this value", "healthy_value")
    return values


def learn(monitor: Monitor, baseline: BaselineSpec, records: int, values: Floats) -> None:
    """Give a monitor with an `auto` baseline the ranges that `baseline` would typically learn."""
    if (auto := monitor.auto) is None:
        return
    rounds = max(records / monitor.shape.shots_per_setting, 1)
    if baseline.auto:
        auto.assume(values, rounds)
    else:
        fixed = FixedBaseline(monitor.observables, monitor.options, baseline.risk, range)
        fixed.assume(values, rounds)
        auto.start_from(fixed, {index: index for index in auto.chosen})
    monitor.follow_auto()


def change_by(monitor: Monitor, violation: float, values: Floats) -> Change:
    """A learned range is violated by so much past where it would lie if its value were known.

    The value then returns to the healthy one; in a given range, to as far inside as it was outside.
    """
    watching = monitor.watching
    assert watching is not None
    columns = [(side.sign, side.limit, side.reach, side.moves) for side in watching.sides]
    sign, limit, reach, moves = np.array(columns, float).T
    past, uncertainty = np.full_like(reach, violation), np.zeros_like(reach)
    if monitor.auto:
        own = watching.owners, watching.upper
        farthest, healthy = limit + sign * reach, values[watching.owners]
        learned = np.where(watching.bounded, watching.limits, farthest)
        exact = Allowance(monitor.observables).widened(values[:, None])[own]
        uncertainty = np.where(moves * watching.forward, sign * (learned - exact), 0)
        past = np.where(moves * ~watching.forward, sign * (healthy - learned), past - uncertainty)
        reach = np.where(moves, sign * (farthest - exact), reach)
    parities = np.array([o.is_preset_parity for o in monitor.observables])
    possible = watching.forward & (reach >= violation * (1 - 1e-9)) & ~parities[watching.owners]
    if not possible.any():
        most = reach.max(where=watching.forward, initial=0)
        if most < 1e-9:
            raise InputError(
                "around this healthy value, which is mid-spectrum unless you give it, a learned "
                "range holds every state. Give the device's own, or a smaller factor or tolerance",
                "healthy_value",
            )
        raise InputError(f"no state is that far outside a range; use at most {most:g}", "violation")
    return Change(np.maximum(past, 0), possible, uncertainty)
