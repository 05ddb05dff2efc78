"""Means with standard errors, accumulated over any number of records in fixed memory."""

import math
from collections.abc import Sequence

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import InputError
from escd_shared.kernel import kernel
from escd_shared.records import Records, Shape
from escd_verifier.estimation.estimate import Estimate
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import Operator, PauliSum


class Means:
    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self._names = [observable.name for observable in observables]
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
        if rounds < 2:
            raise InputError(f"a standard error takes at least 2 rounds, and there are {rounds}")
        means = (estimator.constants + self._means).tolist()
        errors = np.sqrt(self._squares / (rounds - 1) / rounds).tolist()
        return [
            Estimate(name, mean, error, rounds, _warning(operator, estimator.shape, rounds, error))
            for name, operator, mean, error in zip(
                self._names, estimator.operators, means, errors, strict=True
            )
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


def _warning(operator: Operator, shape: Shape, rounds: int, stderr: float) -> str | None:
    """A term that was hardly ever measured adds 0 to both the mean and its error."""
    if isinstance(operator, PauliSum):
        local = shape.ensemble == "local"
        unseen = [
            coefficient
            for term, coefficient in operator.terms.items()
            if rounds < 5 * (3.0 ** len(term) if local else 2.0**shape.qubits + 1)
        ]
        trusted = math.hypot(*unseen) <= stderr / 2
    else:
        k = len(operator.qubits)
        trusted = rounds >= 5 * (3.0**k if shape.ensemble == "local" else 2.0 ** (shape.qubits - k))
    if trusted:
        return None
    return (
        f"parts of this observable are rarely measured in {rounds} rounds of the "
        f"{shape.ensemble} ensemble, so the true error may be far above the standard error"
    )
