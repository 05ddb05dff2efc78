"""Why a monitor may disappoint, said when it is registered."""

import numpy as np

from escd_verifier.detection.monitor import Monitor
from escd_verifier.planning.delays import expected_delays

SECONDS_A_MONTH = 30 * 86_400
_PRACTICAL_ROUNDS = 1e9
_PRACTICAL_SECONDS = 7 * 86_400
_RARE_ENOUGH_SECONDS = 3600


def warnings_for(monitor: Monitor, rate: float | None = None) -> list[str]:
    """Why a monitor may disappoint. `rate` is in records a second, if known."""
    constraints, alpha = monitor.detector.constraints, monitor.alpha
    rounds_a_second = (rate or 0) / monitor.shape.shots_per_setting
    delays = expected_delays(monitor, constraints.reach)
    fastest = np.full(len(monitor.observables), np.inf)
    np.minimum.at(fastest, constraints.row, delays)
    practical = rounds_a_second * _PRACTICAL_SECONDS or _PRACTICAL_ROUNDS
    slow = np.flatnonzero(fastest > min(practical, _PRACTICAL_ROUNDS, 0.5 / alpha))
    warnings = []
    if len(slow):
        names = ", ".join(repr(monitor.observables[row].name) for row in slow[:3])
        more = f" and {len(slow) - 3} more" if len(slow) > 3 else ""
        warnings.append(
            f"{names}{more} could not raise a true alarm in any practical time: even the largest "
            f"violation would take about {fastest[slow].min():.1e} rounds or more of the "
            f"{monitor.shape.ensemble} ensemble, against {1 / alpha:.1e} to a false alarm. "
            "Watch lighter terms, lower alpha, or compare ensembles with a plan"
        )
    if rounds_a_second and 1 / alpha / rounds_a_second < _RARE_ENOUGH_SECONDS:
        warnings.append(
            f"alpha counts rounds: at {rounds_a_second:g} rounds a second, alpha = {alpha:g} "
            f"allows a false alarm every {1 / alpha / rounds_a_second:.3g} seconds. For one a "
            f"month, use alpha = {monthly_alpha(rounds_a_second):.1e}"
        )
    return warnings


def monthly_alpha(rounds_a_second: float) -> float:
    return min(1 / (rounds_a_second * SECONDS_A_MONTH), 0.5)
