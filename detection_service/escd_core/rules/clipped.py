"""The clipped rule: bet that a stabilizer fidelity is above a bound, with many shots a setting.

A round in which every shot fails would sink any other estimate so far that only tiny bets are
safe. `measurement/clipped_failures.py` has an estimate that cannot fall far. While the infidelity
is at least ε, the clipped one has a mean of at least `clipped_rate(ε)`, so that is its limit.
"""

import math

import numpy as np

from escd_core.betting.constraints import Constraint, Constraints, build_constraints
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.clipped_failures import ClippedFailures, clipped_rate
from escd_core.measurement.estimator import filled, rounds_at_once
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options, Rule
from escd_shared.arrays import Floats


def can_clip(observable: Observable, options: Options) -> bool:
    """On one qubit the fidelity is a Pauli, which needs no help."""
    shape = options.shape
    return (
        options.random_settings
        and (options.evidence, shape.ensemble) == ("auto", "local")
        and shape.shots_per_setting > 1
        and observable.stabilizer_state is not None
        and len(observable.operator.qubits) > 1
    )


class ClippedRule(Rule):
    """For sides with the sign +1. A side's share is split evenly among the levels of clipping."""

    def _build(self) -> Constraints:
        sides, self._fillers = self._sides, []
        listed: list[Constraint] = []
        for side in self._shares:
            projector = self._observables[self._rows[sides[side].observable]].pauli_sum
            assert projector is not None
            self._fillers.append(own := ClippedFailures(len(listed), projector, self.options.shape))
            share = self._shares[side] / len(own.rows)
            listed += [
                Constraint(side, row, Bounds(low, own.top, math.inf, 0), share)
                for row, low in zip(own.rows, own.lowest.tolist(), strict=True)
            ]
        self._levels = np.concatenate([each.levels for each in self._fillers])
        self.rounds_at_once = rounds_at_once(len(listed))
        return build_constraints(sides, listed)

    def _place(self, constraints: Constraints) -> None:
        top = constraints.worst
        super()._place(constraints.at(top - self._clipped(top - constraints.limit)))
        self.limits = constraints.limit

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        return filled(self._fillers, len(self.constraints), snapshots, start, stop)

    def least_values(self, moments: Floats, risk: Floats, at_all_times: bool) -> Floats:
        top = self.constraints.worst
        most = top - super().least_values(moments, risk, at_all_times)
        low, high = np.zeros_like(top), np.ones_like(top)
        for _ in range(30):
            middle = (low + high) / 2
            excluded = self._clipped(middle) > most
            low, high = np.where(excluded, low, middle), np.where(excluded, middle, high)
        return np.asarray(top - high)

    def typical_mean(self, values: Floats) -> Floats:
        top = self.constraints.worst
        return np.asarray(top - 2 * top * self._clipped(self._failure_rate(values)))

    def typical_variance(self, values: Floats) -> Floats:
        sizes = [2 * (1 - each.top) * each.weights.sum() for each in self._fillers]
        rate = self._clipped(self._failure_rate(values))
        shots = self.options.shape.shots_per_setting
        square = np.minimum(rate**2 + rate * (1 - rate) / shots, rate * self._levels / shots)
        return np.asarray(np.repeat(sizes, [len(each.rows) for each in self._fillers]) * square)

    def _failure_rate(self, values: Floats) -> Floats:
        """Each stabilizer's, under white noise."""
        top = self.constraints.worst
        return (top - values) / (2 * top)

    def _clipped(self, rate: Floats) -> Floats:
        return clipped_rate(rate, self._levels, self.options.shape.shots_per_setting)
