"""The centred rule: bet on a shadow less the part that its setting alone explains.

It needs random settings. The estimates are in `estimation/centred_sums.py` and, for stabilizer
targets under the joint ensemble, `estimation/stabilizer_fidelity.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.records import Shape
from escd_verifier.estimation.bounds import Bounds
from escd_verifier.estimation.centred_sums import CentredSums, Reference, References
from escd_verifier.estimation.estimator import RowFiller, filled, rounds_at_once
from escd_verifier.estimation.stabilizer_fidelity import CentredFidelity
from escd_verifier.evidence.constraints import Constraint, build_constraints
from escd_verifier.evidence.ladder import safe_ladder
from escd_verifier.evidence.mixture import Mixture
from escd_verifier.evidence.rule import Options, Rule
from escd_verifier.evidence.sides import Side
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import PauliSum

_JOINT_DENSE_QUBITS = 4
"""Beyond this a joint estimate's range leaves safe bets no room, and it has many terms."""


def can_centre(observable: Observable, shape: Shape) -> bool:
    operator = observable.operator
    if shape.ensemble == "local" or isinstance(operator, PauliSum):
        return observable.pauli_sum is not None
    return len(operator.qubits) <= _JOINT_DENSE_QUBITS or observable.stabilizer_state is not None


def centred_rule(
    observables: Sequence[Observable],
    sides: Sequence[Side],
    shares: Mapping[int, float],
    shadow_bounds: Mapping[int, Bounds],
    options: Options,
) -> Rule:
    """For the sides in `shares`. A side's share is split evenly among its references."""
    shape = options.shape
    listed: list[Constraint] = []
    variances: list[Callable[[float], float]] = []
    fillers: list[RowFiller] = []
    sums: list[PauliSum] = []
    centred: list[tuple[int, int, Reference]] = []
    for index, own_sides in groupby(shares, lambda side: sides[side].observable):
        observable = observables[index]
        if shape.ensemble == "joint" and observable.stabilizer_state is not None:
            fidelity = CentredFidelity(len(listed), observable.stabilizer_state, shape.qubits)
            fillers.append(fidelity)
            for side in own_sides:
                listed.append(Constraint(side, fidelity.row, fidelity.bounds, shares[side]))
                variances.append(partial(fidelity.variance, shape.shots_per_setting))
            continue
        references = References(observable, shape, shadow_bounds[index])
        for side in own_sides:
            chosen = references.for_side(sides[side].sign, sides[side].limit)
            for each in chosen:
                centred.append((len(listed), len(sums), each))
                listed.append(
                    Constraint(side, len(listed), each.bounds, shares[side] / len(chosen))
                )
                variances.append(partial(references.variance, each))
        sums.append(references.operator)
    if sums:
        fillers.append(CentredSums(sums, centred, shape))

    def variance(values: Floats) -> Floats:
        return np.array([each(value) for each, value in zip(variances, values, strict=True)])

    constraints, observe = build_constraints(sides, listed), partial(filled, fillers, len(listed))
    ladder, at_once = safe_ladder(constraints), rounds_at_once(len(listed))
    betting = Mixture(constraints, ladder, options.cusum)
    return Rule("centred", constraints, observe, at_once, ladder, betting, variance)
