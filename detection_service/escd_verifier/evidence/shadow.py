"""The paper's rule: bet on each round's classical shadow. It needs random settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.records import Shape
from escd_verifier.estimation.bounds import Bounds
from escd_verifier.estimation.estimator import Estimator, measurable
from escd_verifier.estimation.joint_bounds import joint_bounds
from escd_verifier.estimation.local_bounds import local_bounds
from escd_verifier.evidence.cbce import Cbce
from escd_verifier.evidence.constraints import Constraint, build_constraints
from escd_verifier.evidence.ladder import build_ladder
from escd_verifier.evidence.mixture import Mixture
from escd_verifier.evidence.rule import Betting, Options, Rule
from escd_verifier.evidence.sides import Side
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import PauliSum


def shadow_bounds(observable: Observable, shape: Shape) -> Bounds:
    operator = measurable(observable, shape)
    if shape.ensemble == "local":
        return local_bounds(operator)
    return joint_bounds(operator, observable.spectrum, shape.qubits)


def shadow_rule(
    observables: Sequence[Observable],
    sides: Sequence[Side],
    shares: Mapping[int, float],
    bounds: Mapping[int, Bounds],
    options: Options,
) -> Rule:
    """For the sides in `shares`. `bounds` holds those of their observables, by index."""
    rows = {index: row for row, index in enumerate(bounds)}
    owners = [sides[side].observable for side in shares]
    listed = [
        Constraint(side, rows[index], bounds[index], share)
        for (side, share), index in zip(shares.items(), owners, strict=True)
    ]
    constraints = build_constraints(sides, listed)
    estimator = Estimator([observables[index] for index in bounds], options.shape)
    ladder = build_ladder(constraints, options.alpha)
    betting: Betting = Mixture(constraints, ladder, options.cusum)
    if options.betting == "cbce":
        betting = Cbce(constraints, options.cusum)

    def variance(values: Floats) -> Floats:
        square = np.array([bounds[index].typical_variance for index in owners])
        low, high = np.array([observables[index].spectrum for index in owners]).T
        # More shots average out a Pauli's outcomes, but not whether the setting matched.
        lone = [isinstance(o, PauliSum) and len(o.terms) == 1 for o in estimator.operators]
        shots = np.where(lone, options.shape.shots_per_setting, 1)[constraints.row]
        polarised = (values / np.maximum(-low, high)) ** 2
        square = square * (polarised + (1 - polarised) / shots)
        # The variance is a parabola in the value, which peaks at 0 for a Pauli and at 1 for a
        # fidelity. For no Pauli does it fall under two thirds of the peak.
        return np.asarray(np.maximum(square - (values - low - high) ** 2, square * 2 / 3))

    observe = estimator.traceless
    return Rule("shadow", constraints, observe, estimator.rounds_at_once, ladder, betting, variance)
