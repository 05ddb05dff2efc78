"""The paper's rule: bet on each round's classical shadow."""

from weakref import WeakKeyDictionary

import numpy as np

from escd_core.betting.betting import Betting
from escd_core.betting.cbce import Cbce
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import Ladder, build_ladder
from escd_core.measurement.bounds import Bounds, joint_bounds
from escd_core.measurement.estimator import Estimator, measurable
from escd_core.measurement.local_bounds import local_bounds
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_core.rules.rule import Rule
from escd_shared.arrays import Floats
from escd_shared.records import Shape

_known_bounds: WeakKeyDictionary[Observable, dict[Shape, Bounds]] = WeakKeyDictionary()


def shadow_bounds(observable: Observable, shape: Shape) -> Bounds:
    """They can take seconds to find, and learning and watching need them in several rules."""
    if shape not in (known := _known_bounds.setdefault(observable, {})):
        operator = measurable(observable, shape)
        known[shape] = (
            local_bounds(operator)
            if shape.ensemble == "local"
            else joint_bounds(operator, observable.spectrum, shape.qubits)
        )
    return known[shape]


class ShadowRule(Rule):
    def _build(self) -> Constraints:
        shape = self.options.shape
        self._bounds = [shadow_bounds(each, shape) for each in self._observables]
        self._estimator = Estimator(self._observables, shape)
        self.rounds_at_once = self._estimator.rounds_at_once
        return self._one_constraint_a_side(self._bounds)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        return self._estimator.traceless(snapshots, start, stop)

    def typical_variance(self, values: Floats) -> Floats:
        rows, (low, high) = self.constraints.row, self._spectra()
        square = np.array([each.typical_variance for each in self._bounds])[rows]
        # More shots average out a Pauli's outcomes, but not whether the setting matched.
        lone = [isinstance(o, PauliSum) and len(o.terms) == 1 for o in self._estimator.operators]
        shots = np.where(lone, self.options.shape.shots_per_setting, 1)[rows]
        polarised = (values / np.maximum(-low, high)) ** 2
        square = square * (polarised + (1 - polarised) / shots)
        # The variance is a parabola in the value, which peaks at 0 for a Pauli and at 1 for a
        # fidelity. For no Pauli does it fall under two thirds of the peak.
        return np.asarray(np.maximum(square - (values - low - high) ** 2, square * 2 / 3))

    def growth(self, mean: Floats, variance: Floats, *, worst: bool = False) -> Floats:
        """Typically x is 0 or ±spike, as a Pauli's shadow is. The rest of its mean is steady."""
        if worst:
            return super().growth(mean, variance)
        bet, square = self.ladder.bet, (variance + mean**2)[:, None]
        radius = np.abs(self._spectra()).max(axis=0)[:, None]
        spike = np.minimum(np.maximum(square / radius, np.sqrt(square)), 0.95 / bet)
        stake, chance = bet * spike, square / spike**2
        tilt = np.minimum(mean[:, None] / spike, chance)
        loss = -chance / 2 * np.log1p(-(stake**2)) - tilt * (np.arctanh(stake) - stake)
        return np.asarray(bet * mean[:, None] - loss - np.log(self.ladder.normaliser))

    def _ladder(self, constraints: Constraints) -> Ladder:
        return build_ladder(constraints, self.options.alpha)

    def move(self, limits: Floats, age: int, since: Floats) -> None:
        """Only here do the rungs' weights depend on the limit."""
        weights = self.ladder.weight
        super().move(limits, age, since)
        self.bets = self.betting.reweighted(self.bets, weights, self.ladder.weight)

    def _betting(self) -> Betting:
        cbce = self.options.betting == "cbce"
        return Cbce(self.constraints, self.options.cusum) if cbce else super()._betting()

    def _interval_ladder(self, constraints: Constraints, count: float) -> Ladder:
        return build_ladder(constraints, 1 / count)

    def _spectra(self) -> Floats:
        return np.array([each.spectrum for each in self._observables])[self.constraints.row].T
