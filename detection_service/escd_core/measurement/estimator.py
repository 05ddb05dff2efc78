"""The shadow estimates of a set of observables, one a round."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from escd_core import limits
from escd_core.measurement.dense import DenseOperator
from escd_core.measurement.pauli_sums import PauliSums
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.stabilizer_fidelity import CentredFidelity, StabilizerFidelity
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Linear, PauliSum, Purity, StabilizerState
from escd_core.observables.stabilizers import as_pure_state
from escd_shared.arrays import Floats
from escd_shared.errors import InputError
from escd_shared.records import Shape

_VALUES_AT_ONCE = 1 << 16
"""Keeps a block of estimates in the processor's cache on its way to the detector."""


class RowFiller(Protocol):
    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        """Fill its own rows of `out`, which are 0. Its first column is round `start`."""


class Estimator:
    """An observable's estimate is its entry of `constants` plus its row of `traceless`.

    They are kept apart so that a large offset, such as a nuclear energy, costs no precision.
    """

    def __init__(
        self, observables: Sequence[Observable], shape: Shape, *, centred: bool = False
    ) -> None:
        """With `centred`, a stabilizer fidelity is estimated by its contradictions."""
        self.shape = shape
        self.operators = [measurable(each, shape) for each in observables]
        self.rounds_at_once = rounds_at_once(len(observables))
        self._fillers: list[RowFiller] = []
        sums = {}
        for row, operator in enumerate(self.operators):
            if isinstance(operator, PauliSum):
                sums[row] = operator
            elif isinstance(operator, StabilizerState):
                fidelity = CentredFidelity if centred else StabilizerFidelity
                self._fillers.append(fidelity(row, operator, shape.qubits))
            else:
                self._fillers.append(DenseOperator(row, operator, shape))
        if sums:
            self._fillers.append(PauliSums(sums, shape))

    def traceless(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        """(observables, rounds) for rounds `start` to `stop`. A round's shots are averaged."""
        snapshots.require(self.shape, start, stop)
        return filled(self._fillers, len(self.operators), snapshots, start, stop)


def filled(
    fillers: Sequence[RowFiller], rows: int, snapshots: Snapshots, start: int, stop: int
) -> Floats:
    out = np.zeros((rows, stop - start))
    for filler in fillers:
        filler.fill(out, snapshots, start)
    return out


def rounds_at_once(rows: int) -> int:
    return min(max(_VALUES_AT_ONCE // rows // 64, 1), 128) * 64


def measurable(observable: Observable, shape: Shape) -> Linear:
    """Its operator as the ensemble estimates it, or a refusal if random settings never could."""
    operator, field = observable.operator, f"{observable.field}.{observable.form}"
    assert not isinstance(operator, Purity)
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
