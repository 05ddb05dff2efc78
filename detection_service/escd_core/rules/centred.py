"""The centred rule: bet on a shadow less the part that its setting alone explains.

The estimates are in `measurement/centred_sums.py` and, for stabilizer targets under the joint
ensemble, `measurement/stabilizer_fidelity.py`.
"""

from collections.abc import Callable
from functools import partial
from itertools import groupby

import numpy as np

from escd_core.betting.constraints import Constraint, Constraints, build_constraints
from escd_core.betting.sides import Side
from escd_core.measurement.centred_sums import CentredSums, Reference, References, distinct
from escd_core.measurement.estimator import RowFiller, filled, rounds_at_once
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.stabilizer_fidelity import CentredFidelity
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_core.rules.rule import Rule
from escd_core.rules.shadow import shadow_bounds
from escd_shared.arrays import Floats
from escd_shared.records import Shape

_JOINT_DENSE_QUBITS = 4
"""Beyond this a joint estimate's range leaves safe bets no room, and it has many terms."""


def can_centre(observable: Observable, shape: Shape) -> bool:
    operator = observable.operator
    if shape.ensemble == "local" or isinstance(operator, PauliSum):
        return observable.pauli_sum is not None
    return len(operator.qubits) <= _JOINT_DENSE_QUBITS or observable.stabilizer_state is not None


class CentredRule(Rule):
    """A side's share is split evenly among its references."""

    def _build(self) -> Constraints:
        self._references: dict[int, References] = {}
        return self._centred_on(np.array([side.limit for side in self._sides]))

    def _moved(self, limits: Floats) -> Constraints:
        c = self._centred_on(limits)
        return c.at(limits[c.side])

    def _centred_on(self, limits: Floats) -> Constraints:
        shape, sides, shares = self.options.shape, self._sides, self._shares
        self._variances: list[Callable[[float], float]] = []
        self._fillers: list[RowFiller] = []
        listed: list[Constraint] = []
        sums: list[PauliSum] = []
        centred: list[tuple[int, int, Reference]] = []
        for index, own_sides in groupby(shares, lambda side: sides[side].observable):
            observable = self._observables[self._rows[index]]
            if shape.ensemble == "joint" and observable.stabilizer_state is not None:
                fidelity = CentredFidelity(len(listed), observable.stabilizer_state, shape.qubits)
                self._fillers.append(fidelity)
                for side in own_sides:
                    listed.append(Constraint(side, fidelity.row, fidelity.bounds, shares[side]))
                    self._variances.append(partial(fidelity.variance, shape.shots_per_setting))
                continue
            if index not in self._references:
                bounds = shadow_bounds(observable, shape)
                self._references[index] = References(observable, shape, bounds)
            references = self._references[index]
            for side in own_sides:
                chosen = _references(references, sides[side], float(limits[side]))
                share = shares[side] / len(chosen)
                for each in chosen:
                    centred.append((len(listed), len(sums), each))
                    listed.append(Constraint(side, len(listed), each.bounds, share))
                    self._variances.append(partial(references.variance, each))
            sums.append(references.operator)
        if sums:
            self._fillers.append(CentredSums(sums, centred, shape))
        self.rounds_at_once = rounds_at_once(len(listed))
        return build_constraints(sides, listed)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        return filled(self._fillers, len(self.constraints), snapshots, start, stop)

    def typical_variance(self, values: Floats) -> Floats:
        return np.array([each(value) for each, value in zip(self._variances, values, strict=True)])


def _references(references: References, side: Side, limit: float) -> list[Reference]:
    """The first allows the largest bets, and the last has the least noise near the bound."""
    healthiest, on_bound = references.at_end(-side.sign), references.with_value(limit)
    if not side.moves:
        return distinct([*healthiest, on_bound])
    # Their number must not depend on the limit. A reverse side wins near the other end.
    return [*distinct(healthiest + references.at_end(side.sign) * side.reverse), on_bound]
