"""From the Paulis that a released preset watched on probes to the limits that take their place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from escd_core.chip.gauges import Counts, Gauges
from escd_core.chip.trace_values import traced
from escd_core.monitor.edits import Kept
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.status import baseline_values
from escd_core.monitor.trace import Point
from escd_core.observables import first_probes
from escd_core.observables.operators import PauliSum, Term
from escd_shared.arrays import Floats

_BASELINE_RECORDS = 20_000
"""A learned value is taken to be as precise as that of so many."""


def carried(old: Monitor, new: Monitor, kept: Kept) -> Kept:
    """`new` has taken over. Its limits get the learned values, and one open alarm each."""
    chip = new.chip
    assert chip is not None
    gauges = chip.gauges
    usual = gauges.estimate(_counts(old, gauges, np.array(baseline_values(old)), _BASELINE_RECORDS))
    chip.usual.add(usual.value, usual.stderr, np.isfinite(usual.value) & ~usual.misfit)
    chip.aim()
    if new.fixed and new.fixed.is_over:
        chip.hold()
    gauge_of = {
        each.name: gauges.families[quantity].gauges.start + part
        for kind, (_, quantity) in first_probes.KINDS.items()
        if quantity in gauges.families
        for part, each in enumerate(first_probes.paulis(gauges.probes, kind))
    }
    alarms = new.on_alarm.of_limits
    for side, key in old.on_alarm.open.items() if old.on_alarm.standing else ():
        if (gauge := gauge_of.get(old.observables[old.sides[side].observable].name)) is not None:
            alarms.setdefault(gauge, key)
    chip.reopen(alarms, new.cursor)
    return kept._replace(ended=[key for key in kept.ended if key not in alarms.values()])


def converted(old: Monitor, new: Monitor, kept: Kept, points: Sequence[Point]) -> list[Point]:
    """The old monitor's trace as the new one's."""
    assert new.chip is not None
    found = []
    for point in points:
        means, records = (
            np.full(len(new.observables), np.nan),
            point.rounds * old.shape.shots_per_setting,
        )
        means[list(kept.observables)] = point.means[list(kept.observables.values())]
        values = traced(
            new.chip.gauges, _counts(old, new.chip.gauges, point.means, records), records
        )
        found.append(replace(point, means=np.concatenate([means, values])))
    return found


def _counts(old: Monitor, gauges: Gauges, means: Floats, records: int) -> Counts:
    """As random bases would give them, if the old observables had these means."""
    known: dict[Term, float] = {
        next(iter(each.operator.terms)): mean
        for each, mean in zip(old.observables, means.tolist(), strict=True)
        if each.field == "preset" and each.form == "pauli" and isinstance(each.operator, PauliSum)
    }

    def mean_of(a: int, b: int) -> float:
        if a == b or (a, b) in known:
            return known.get((a,) if a == b else (a, b), np.nan)
        # A pair's ZZ in `zero` and `one` was not watched, but the two are read independently.
        return mean_of(a, a) * mean_of(b, b)

    values = np.array([mean_of(a, b) for a, b in gauges.factors.tolist()])
    shots = records / np.where(np.diff(gauges.factors)[:, 0], 9, 3) * np.isfinite(values)
    return np.array([shots, shots * (1 - np.clip(np.nan_to_num(values), -1, 1)) / 2])
