"""How long an alarm will take, worked out before any shot is spent. Approximate, not a bound."""

import math
from collections.abc import Sequence

import numpy as np

from escd_shared.arrays import Floats
from escd_verifier.detection.constraints import Constraints
from escd_verifier.detection.ladder import build_ladder
from escd_verifier.detection.monitor import Monitor
from escd_verifier.estimation.bounds import Bounds

SECONDS_A_MONTH = 30 * 86_400
_PRACTICAL_ROUNDS = 1e9
_PRACTICAL_SECONDS = 7 * 86_400
_RARE_ENOUGH_SECONDS = 3600


def expected_delays(
    constraints: Constraints, bounds: Sequence[Bounds], alpha: float, violation: Floats
) -> Floats:
    """Mean rounds to an alarm of the default detector, if each constraint alone is violated.

    A rung whose log-increment averages g has a statistic of about (e^(gt) − 1)/g after t rounds.
    The delay is the t at which the rungs' weighted sum reaches 1/alpha.
    """
    ladder = build_ladder(constraints, alpha)
    mean = violation[:, None]
    square = np.array([bounds[row].typical_variance for row in constraints.row])[:, None]
    # The estimate is modelled as 0 or ±size with the right mean and second moment, as a Pauli's is.
    # A wide range means rare spikes, which a floored rung hardly feels, so the size is capped.
    span = np.array([max(-bounds[row].lowest, bounds[row].highest) for row in constraints.row])
    size = np.minimum(span[:, None], 0.95 / ladder.bet)
    size = np.minimum(size, -constraints.lower_bound[:, None])
    chance = np.minimum(square / size**2, 1)
    tilt = np.minimum(mean / size, chance)
    up, down = np.log1p(ladder.bet * size), np.log1p(-ladder.bet * size)
    growth = (chance + tilt) / 2 * up + (chance - tilt) / 2 * down
    growth += ladder.bet * (mean - tilt * size) - np.log(ladder.normaliser)
    growth = np.where(np.abs(growth) < 1e-300, 1e-300, growth)

    low, high = np.zeros(len(constraints)), np.full(len(constraints), math.log(1e3 / alpha))
    for _ in range(24):
        middle = (low + high) / 2
        exponent = np.minimum(growth * np.exp(middle)[:, None], 200)
        reached = (ladder.weight * np.expm1(exponent) / growth).sum(axis=1) >= 1 / alpha
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.asarray(np.exp(high))


def warnings_for(monitor: Monitor, rate: float | None = None) -> list[str]:
    """Why a monitor may disappoint. `rate` is in records a second, if known."""
    constraints, alpha = monitor.detector.constraints, monitor.alpha
    rounds_a_second = (rate or 0) / monitor.shape.shots_per_setting
    delays = expected_delays(constraints, monitor.bounds, alpha, constraints.reach)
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
            f"alpha counts rounds: at {rounds_a_second:.3g} rounds a second, alpha = {alpha:g} "
            f"allows a false alarm every {1 / alpha / rounds_a_second:.3g} seconds. For one a "
            f"month, use alpha = {monthly_alpha(rounds_a_second):.1e}"
        )
    return warnings


def monthly_alpha(rounds_a_second: float) -> float:
    return min(1 / (rounds_a_second * SECONDS_A_MONTH), 0.5)
