"""How long an alarm will take, worked out before any shot is spent. Approximate, not a bound."""

import numpy as np

from escd_shared.arrays import Floats
from escd_verifier.detection.monitor import Monitor
from escd_verifier.evidence.ladder import Ladder, build_ladder
from escd_verifier.observables.operators import Operator, PauliSum

_NO_GROWTH = 1e-200


def expected_delays(monitor: Monitor, violation: float | Floats) -> Floats:
    """Mean rounds to an alarm of the default detector, if each constraint alone is violated.

    A statistic whose log-increment averages g is about (e^(gt) − 1)/g after t rounds, and its
    weight w makes its threshold 1/(w·alpha). With no growth at all it still counts the rounds.
    Sharing weight among rungs costs about what lucky streaks gain, so both are left out.
    """
    growth = growth_rates(monitor, violation)
    threshold = 1 / (monitor.detector.constraints.weight * monitor.alpha)
    return np.asarray(np.maximum(np.log1p(growth * threshold) / growth, 1))


def growth_rates(monitor: Monitor, violation: float | Floats) -> Floats:
    """For each constraint, the mean log-increment of its best rung."""
    constraints = monitor.detector.constraints
    mean = np.broadcast_to(violation, len(constraints))
    ladder = build_ladder(constraints, monitor.alpha)
    rungs = _growth(ladder, mean[:, None], *_noise(monitor, mean))
    return np.asarray(np.maximum(rungs.max(axis=1), _NO_GROWTH))


def is_lone_pauli(operator: Operator) -> bool:
    return isinstance(operator, PauliSum) and len(operator.terms) == 1


def _growth(ladder: Ladder, mean: Floats, square: Floats, spike: Floats) -> Floats:
    """Each rung's mean log-increment, if x is 0 or ±spike as a Pauli's estimate is.

    `square` is the second moment. Any part of the mean that the spikes cannot carry is steady.
    """
    spike = np.minimum(spike, 0.95 / ladder.bet)
    stake, chance = ladder.bet * spike, square / spike**2
    tilt = np.minimum(mean / spike, chance)
    loss = -chance / 2 * np.log1p(-(stake**2)) - tilt * (np.arctanh(stake) - stake)
    return np.asarray(ladder.bet * mean - loss - np.log(ladder.normaliser))


def _noise(monitor: Monitor, mean: Floats) -> tuple[Floats, Floats]:
    """The second moment of x and the usual size of its jumps, as columns."""
    constraints, shape = monitor.detector.constraints, monitor.shape
    rows = [
        (
            bounds.typical_variance,
            *observable.spectrum,
            shape.shots_per_setting if is_lone_pauli(operator) else 1,
        )
        for observable, operator, bounds in zip(
            monitor.observables, monitor.estimator.operators, monitor.bounds, strict=True
        )
    ]
    square, low, high, shots = np.array(rows)[constraints.row].T
    radius = np.maximum(-low, high)
    spike = np.maximum(square / radius, np.sqrt(square))
    value = constraints.limit + constraints.sign * mean
    # More shots average out the outcomes, but not whether the setting matched.
    polarised = (value / radius) ** 2
    square = square * (polarised + (1 - polarised) / shots)
    # The variance is a parabola in the value, which peaks at 0 for a Pauli and at 1 for a
    # fidelity. For no Pauli does it fall under two thirds of the peak.
    variance = np.maximum(square - (value - low - high) ** 2, square * 2 / 3)
    return (variance + mean**2)[:, None], spike[:, None]
