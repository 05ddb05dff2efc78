"""The per-round estimates of a set of observables."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import InputError
from escd_shared.records import Shape
from escd_verifier import limits
from escd_verifier.estimation.dense import DenseOperator
from escd_verifier.estimation.pauli_sums import PauliSums
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.estimation.stabilizer_fidelity import StabilizerFidelity
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import Operator, PauliSum, StabilizerState
from escd_verifier.observables.stabilizers import as_pure_state

_VALUES_AT_ONCE = 1 << 16
"""Keeps a block of estimates in the processor's cache on its way to the detector."""


class _Part(Protocol):
    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        """Fill this part's rows of `out`, which are 0. Its first column is round `start`."""


class Estimator:
    """An observable's estimate is its entry of `constants` plus its row of `traceless`.

    They are kept apart so that a large offset, such as a nuclear energy, costs no precision.
    """

    def __init__(self, observables: Sequence[Observable], shape: Shape) -> None:
        self.shape = shape
        self.operators = [_measurable(each, row, shape) for row, each in enumerate(observables)]
        self.constants = np.array([operator.constant for operator in self.operators])
        self.rounds_at_once = int(np.clip(_VALUES_AT_ONCE // len(observables) // 64, 1, 128)) * 64
        self._parts: list[_Part] = []
        sums = {}
        for row, operator in enumerate(self.operators):
            if isinstance(operator, PauliSum):
                sums[row] = operator
            elif isinstance(operator, StabilizerState):
                self._parts.append(StabilizerFidelity(row, operator, shape.qubits))
            else:
                self._parts.append(DenseOperator(row, operator, shape))
        if sums:
            self._parts.append(PauliSums(sums, shape))

    def traceless(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        """(observables, rounds) for rounds `start` to `stop`. A round's shots are averaged."""
        self.require_fit(snapshots, start, stop)
        out = np.zeros((len(self.operators), stop - start))
        for part in self._parts:
            part.fill(out, snapshots, start)
        return out

    def require_fit(self, snapshots: Snapshots, start: int, stop: int) -> None:
        """The kernels check no bounds."""
        records = snapshots.records
        if records.shape is not self.shape and records.shape != self.shape:
            raise InputError(
                f"the records have {records.shape}, after earlier ones of {self.shape}"
            )
        if not 0 <= start < stop <= records.rounds:
            raise IndexError(f"rounds {start} to {stop} are not among {records.rounds}")


def _measurable(observable: Observable, row: int, shape: Shape) -> Operator:
    operator = observable.operator
    field = f"observables[{row}].{observable.form}"
    if shape.ensemble == "joint":
        return operator
    if isinstance(operator, StabilizerState):
        if len(operator.qubits) > limits.DENSE_QUBITS:
            raise InputError(
                f"under the local ensemble a fidelity takes at most {limits.DENSE_QUBITS} qubits, "
                "because the rounds it needs grow exponentially with size. Use a joint stream, or "
                "watch the generators one by one as `pauli` observables",
                field,
            )
        return as_pure_state(operator)
    if isinstance(operator, PauliSum):
        weight = max(map(len, operator.terms), default=0)
        if weight > limits.LOCAL_WEIGHT:
            raise InputError(
                f"local bases match a term of weight {weight} once in 3^{weight} rounds, which is "
                f"never. The limit is weight {limits.LOCAL_WEIGHT}; watch lighter terms",
                field,
            )
    return operator
