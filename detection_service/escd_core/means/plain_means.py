"""Plain means of shadows, with standard errors, over any number of records in fixed memory."""

from collections.abc import Sequence

import numpy as np

from escd_core.means.coverage import is_trusted
from escd_core.means.estimate import Estimate
from escd_core.means.term_counts import TermCounts, moments_of
from escd_core.measurement.estimator import Estimator, measurable
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats
from escd_shared.kernel import kernel
from escd_shared.records import Shape


class PlainMeans:
    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self._observables = observables
        self._estimator = Estimator(observables, shape)
        self._rounds = 0
        self._means = np.zeros(len(observables))
        self._squares = np.zeros(len(observables))

    def add(self, snapshots: Snapshots) -> None:
        rounds, step = snapshots.records.rounds, self._estimator.rounds_at_once
        for start in range(0, rounds, step):
            values = self._estimator.traceless(snapshots, start, min(start + step, rounds))
            _merge(values, self._rounds, self._means, self._squares)
            self._rounds += values.shape[1]

    def estimates(self) -> list[Estimate]:
        shape = self._estimator.shape
        return _estimates(self._observables, shape, self._rounds, self._means, self._squares)


class PlainPaulis:
    """The same for observables of one term, whose counts say all that there is to know."""

    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self._observables, self._shape, self._rounds = observables, shape, 0
        sums = [o for each in observables if isinstance(o := measurable(each, shape), PauliSum)]
        self._counts = TermCounts(sums, shape.shots_per_setting)

    def add(self, snapshots: Snapshots) -> None:
        self._counts.add(snapshots, range(snapshots.records.rounds))
        self._rounds += snapshots.records.rounds

    def estimates(self) -> list[Estimate]:
        terms, shape, rounds = self._counts.terms, self._shape, self._rounds
        sizes = terms.coefficients * terms.rarity(shape)
        _, totals, squares = moments_of(self._counts.counts, sizes, shape.shots_per_setting).T
        deviations = np.maximum(squares - totals**2 / rounds, 0)
        return _estimates(self._observables, shape, rounds, totals / rounds, deviations)


def _estimates(
    observables: Sequence[Observable], shape: Shape, rounds: int, means: Floats, squares: Floats
) -> list[Estimate]:
    errors = np.sqrt(squares / (rounds - 1) / rounds).tolist()
    return [
        Estimate(
            o.name, o.operator.constant + mean, error, rounds, _warning(o, shape, rounds, error)
        )
        for o, mean, error in zip(observables, means.tolist(), errors, strict=True)
    ]


@kernel
def _merge(values: Floats, before: int, means: Floats, squares: Floats) -> None:
    """Chan's update of each row's mean and sum of squared deviations."""
    count = values.shape[1]
    for row in range(len(values)):
        mean = values[row].sum() / count
        spread = 0.0
        for value in values[row]:
            spread += (value - mean) ** 2
        shift = mean - means[row]
        means[row] += shift * count / (before + count)
        squares[row] += spread + shift**2 * before * count / (before + count)


def _warning(observable: Observable, shape: Shape, rounds: int, stderr: float) -> str | None:
    if is_trusted(observable, shape, rounds, stderr):
        return None
    return (
        f"parts of this observable are rarely measured in {rounds} rounds of the "
        f"{shape.ensemble} ensemble, so the true error may be far above the standard error"
    )
