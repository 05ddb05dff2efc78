"""Why a monitor may disappoint: what is known when it is registered, and what it finds later."""

import numpy as np

from escd_shared.errors import listed_names
from escd_verifier.detection.monitor import Monitor
from escd_verifier.planning.delays import expected_delays

SECONDS_A_MONTH = 30 * 86_400
_PRACTICAL_ROUNDS = 1e9
_PRACTICAL_SECONDS = 7 * 86_400
_RARE_ENOUGH_SECONDS = 3600
_LONG_UNMATCHED = 500

LOST_BOUND = (
    "the false-alarm bound does not hold for {}. Without random settings it holds only for a "
    'Pauli, or a sum whose terms share one basis, under "evidence": "auto"'
)
WRONG_MEAN = 'the plain mean and its error are wrong for {}. Use the method "matched" if it applies'


def warnings_for(monitor: Monitor, rate: float | None = None) -> list[str]:
    """Why a monitor may disappoint. `rate` is in records a second, if known."""
    alpha, rounds_a_second = monitor.alpha, (rate or 0) / monitor.shape.shots_per_setting
    delays = expected_delays(monitor, np.array([side.reach for side in monitor.sides])).typical
    fastest = np.full(len(monitor.observables), np.inf)
    np.minimum.at(fastest, [side.observable for side in monitor.sides], delays)
    practical = rounds_a_second * _PRACTICAL_SECONDS or _PRACTICAL_ROUNDS
    fastest[list(monitor.left_out())] = 0
    slow = np.flatnonzero(fastest > min(practical, _PRACTICAL_ROUNDS, 0.5 / alpha))
    warnings = []
    if len(slow):
        names = listed_names([monitor.observables[row].name for row in slow])
        warnings.append(
            f"{names} could not raise a true alarm in any practical time: even the largest "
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


def findings(monitor: Monitor) -> list[str]:
    """What the records so far have shown to be amiss."""
    learned = monitor.baseline.warnings() if monitor.baseline else []
    return learned + ([] if monitor.learning else _too_wide(monitor) + _unmeasured(monitor))


def _too_wide(monitor: Monitor) -> list[str]:
    """The baseline reports those that have no range at all."""
    rows = [row for row in sorted(monitor.left_out()) if monitor.ranges[row] is not None]
    if not rows:
        return []
    names = listed_names([monitor.observables[row].name for row in rows])
    source = "baseline" if monitor.baseline else "calibration"
    if monitor.baseline and monitor.spec.readout and monitor.spec.readout.shots:
        source += " or calibration"
    return [
        f"{len(rows)} left out and not watched: {names}. With the uncertainty of the {source}, no "
        f"state could leave the range. Use a longer {source}, or a tighter bound or tolerance"
    ]


def _unmeasured(monitor: Monitor) -> list[str]:
    detector, rarity = monitor.detector, np.ones(len(monitor.sides))
    for rule in monitor.rules if monitor.facts.random_settings else ():
        np.maximum.at(rarity, rule.constraints.side, rule.rarity)
    idle = detector.statistics.rounds_unmatched() * detector.active
    never = idle == detector.rounds - detector.statistics.since
    blind = np.flatnonzero((idle >= _LONG_UNMATCHED) & (never | (idle >= 30 * rarity))).tolist()
    if not blind:
        return []
    names = dict.fromkeys(monitor.observables[monitor.sides[s].observable].name for s in blind)
    return [
        f"none of the last {idle[blind].min():.0f} rounds measured {listed_names(list(names))}. "
        "What is not measured cannot alarm"
    ]


def monthly_alpha(rounds_a_second: float) -> float:
    return min(1 / (rounds_a_second * SECONDS_A_MONTH), 0.5)
