"""Why a monitor may disappoint, as far as that is known before it has read a record."""

import numpy as np

from escd_core.monitor.monitor import Monitor
from escd_core.monitor.status import left_out
from escd_core.planning.delays import expected_delays
from escd_shared.text import listed_names

SECONDS_A_MONTH = 30 * 86_400
_PRACTICAL_ROUNDS = 1e9
_PRACTICAL_SECONDS = 7 * 86_400
_RARE_ENOUGH_SECONDS = 3600


def warnings_for(monitor: Monitor, rate: float | None = None) -> list[str]:
    """`rate` is in records a second, if known."""
    alpha, rounds_a_second = monitor.spec.alpha, (rate or 0) / monitor.shape.shots_per_setting
    delays = expected_delays(monitor, np.inf).typical
    delays[[side.reverse for side in monitor.sides]] = np.inf
    fastest = np.full(len(monitor.observables), np.inf)
    np.minimum.at(fastest, np.array([side.observable for side in monitor.sides], int), delays)
    practical = rounds_a_second * _PRACTICAL_SECONDS or _PRACTICAL_ROUNDS
    fastest[list(left_out(monitor))] = 0
    fastest[[each.is_optional for each in monitor.observables]] = 0
    slow = np.flatnonzero(fastest > min(practical, _PRACTICAL_ROUNDS, 0.5 / alpha))
    warnings = _of_limits(monitor) if monitor.chip else []
    if len(slow):
        names = listed_names([monitor.observables[row].name for row in slow])
        warnings.append(
            f"{names} could not raise a true alarm in any practical time: even the largest "
            f"violation would take about {fastest[slow].min():.1e} rounds or more of the "
            f"{monitor.shape.ensemble} ensemble, against {1 / alpha:.1e} to a false alarm. "
            "Watch terms on fewer qubits, lower alpha, or compare ensembles with `escd plan`"
        )
    if rounds_a_second and 1 / alpha / rounds_a_second < _RARE_ENOUGH_SECONDS:
        warnings.append(
            f"alpha counts rounds: at {rounds_a_second:g} rounds a second, alpha = {alpha:g} "
            f"allows a false alarm every {1 / alpha / rounds_a_second:.3g} seconds. For one a "
            f"month, use alpha = {monthly_alpha(rounds_a_second):.1e}"
        )
    return warnings


def _of_limits(monitor: Monitor) -> list[str]:
    spec, probes, warnings = monitor.spec, monitor.facts.layout.probes, []
    unused = {"`tolerance`": spec.tolerance, "`readout`": spec.readout}
    unused["the paper's shadows"] = spec.resolved_evidence == "shadow" or None
    if names := [name for name, value in unused.items() if value is not None]:
        warnings.append(
            f"a probed chip's limits have their own rule, and make no use of {' or '.join(names)}; "
            "to change them, give `limits`"
        )
    if probes and probes.edition == 1:
        warnings.append(
            "these probes are of the first edition. They give no limit on T2 or ZZ, and miss a "
            "whole turn of any angle. A stream with a new name gets today's circuits"
        )
    return warnings


def monthly_alpha(rounds_a_second: float) -> float:
    return min(1 / (rounds_a_second * SECONDS_A_MONTH), 0.5)
