"""Plain means of shadows, with standard errors, over any number of records in fixed memory."""

from collections.abc import Sequence

import numpy as np

from escd_core.means.coverage import is_trusted
from escd_core.means.estimate import Estimate
from escd_core.measurement.estimator import Estimator
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_shared.arrays import Floats
from escd_shared.kernel import kernel
from escd_shared.records import Records, Shape


class PlainMeans:
    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self._observables = observables
        self._estimator = Estimator(observables, shape)
        self._rounds = 0
        self._means = np.zeros(len(observables))
        self._squares = np.zeros(len(observables))

    def add(self, records: Records) -> None:
        snapshots, step = Snapshots(records), self._estimator.rounds_at_once
        for start in range(0, records.rounds, step):
            values = self._estimator.traceless(snapshots, start, min(start + step, records.rounds))
            _merge(values, self._rounds, self._means, self._squares)
            self._rounds += values.shape[1]

    def estimates(self) -> list[Estimate]:
        rounds, estimator = self._rounds, self._estimator
        means = (estimator.constants + self._means).tolist()
        errors = np.sqrt(self._squares / (rounds - 1) / rounds).tolist()
        return [
            Estimate(each.name, mean, error, rounds, _warning(each, estimator.shape, rounds, error))
            for each, mean, error in zip(self._observables, means, errors, strict=True)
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
