"""The rules for one Pauli's mean over qubits.

On random settings, the qubits that a round measured in its basis are a uniform sample of all, so
their mean is unbiased. So is the mean of a round that measured them all.
"""

import math

import numpy as np

from escd_core.betting.betting import Betting
from escd_core.betting.constraints import Constraints
from escd_core.betting.shot_bets import BurstBets
from escd_core.betting.sides import ROUNDING
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.shots import SampledMeans
from escd_core.observables.observable import Observable
from escd_core.rules.matched import MatchedSums, ShotRule
from escd_shared.arrays import Floats

FORGIVEN_QUBITS = 2


def can_show_bursts(observable: Observable) -> bool:
    """Whether it is a mean over enough qubits to forgive some."""
    return observable.form == "mean" and len(observable.operator.qubits) > FORGIVEN_QUBITS + 1


class MeanRule(ShotRule):
    """A round's shots are averaged, not multiplied, since they share one sample of the qubits."""

    def _build(self) -> Constraints:
        sums = self._sums()
        self._reader = SampledMeans(sums, self.options.shape.shots_per_setting)
        self.rounds_at_once = self._reader.rounds_at_once
        self._qubits = np.array([len(each.terms) for each in sums])
        # Corrected for readout, the coefficients differ.
        largest = self._qubits * [max(map(abs, each.terms.values())) for each in sums]
        sizes = (largest * (1 + ROUNDING)).tolist()
        c = self._one_constraint_a_side([Bounds(-size, size, math.inf, 0) for size in sizes])
        self.rarity = 1 / (1 - (2 / 3) ** self._qubits[c.row])
        return c

    def typical_variance(self, values: Floats) -> Floats:
        """If the qubits are alike and independent."""
        c = self.constraints
        sampled = self._qubits[c.row] / 3 * self.rarity * self.options.shape.shots_per_setting
        return np.asarray(np.maximum(c.worst**2 - values**2, 0) / sampled)


class _Bursts(ShotRule):
    """For a brief fault of the whole chip: no blocks and no cap, but up to two qubits are forgiven.

    That can only lower an increment, and it keeps a leaked qubit from firing the mean.
    """

    in_blocks = False

    def typical_mean(self, values: Floats) -> Floats:
        c = self.constraints
        return np.asarray(values - c.sign * np.maximum(self._forgiven() + c.lower_bound / 3, 0))

    def _forgiven(self) -> Floats:
        c, qubits = self.constraints, np.array([len(each.terms) for each in self._sums()])
        return np.asarray(FORGIVEN_QUBITS * np.abs(c.worst - c.healthiest) / qubits[c.row])

    def _betting(self) -> Betting:
        alpha, cusum = self.options.alpha, self.options.cusum
        return BurstBets(
            self.constraints, self.ladder, alpha, cusum, self._best(), self._forgiven()
        )


class SampledBursts(_Bursts, MeanRule):
    """On random settings."""


class MatchedBursts(_Bursts, MatchedSums):
    """On any settings."""
