"""The signs with which a preset's mean takes its qubits, so that their errors do not cancel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from escd_core.means.term_counts import TermCounts
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_shared.arrays import Floats

_FIRST_LOOK, _LONGEST_GAP = 256, 16_384
"""In records."""

_ENOUGH_SHOTS = 32


def with_signs(observable: Observable) -> Observable:
    """If it is one of a preset's means. Lopsided readout adds a constant, which has no sign."""
    lopsided = observable.correction and observable.correction.lopsided
    if (observable.field, observable.form) != ("preset", "mean") or lopsided:
        return observable
    return replace(observable, signs=np.zeros(len(observable.operator.qubits)))


def without_signs(observable: Observable) -> Observable:
    """For another monitor, which is to learn its own."""
    return observable if observable.signs is None else with_signs(observable)


class Signs:
    """It gives each mean its `signs`, once and for all, when every qubit has had enough shots.

    The mean is neither learned nor watched before, so they are fixed before the rounds it reads.
    """

    def __init__(self, observables: Sequence[Observable], shots: int) -> None:
        self._shots = shots
        self._signs = {i: o.signs for i, o in enumerate(observables) if o.signs is not None}
        sums = {index: observables[index].pauli_sum for index in self._signs}
        self._counts = {i: TermCounts([terms], shots) for i, terms in sums.items() if terms}

    def begin(self) -> None:
        for index, signs in self._signs.items():
            signs[:] = self._counts[index].counts[:] = 0

    def rounds_to_take(self, age: int, most: int) -> int:
        return min(most, self._next_look(age) - age) if self._unknown() else most

    def learn(self, snapshots: Snapshots, rounds: range, age: int) -> None:
        """`age` is the monitor's after these rounds."""
        for index in self._unknown():
            (counts := self._counts[index]).add(snapshots, rounds)
            if self._next_look(age - 1) == age and counts.shots.min() >= _ENOUGH_SHOTS:
                self._signs[index][:] = counts.signs()

    def adopt(self, old: "Signs", same: Mapping[int, int]) -> None:
        """For the means that have none yet. `same` has old indices by new ones."""
        for index in self._unknown():
            if (was := same.get(index)) in old._signs:
                self._signs[index][:] = old._signs[was]
                self._counts[index].counts[:] = old._counts[was].counts

    def arrays(self) -> dict[str, Floats]:
        return {
            f"signs{number}": np.column_stack([signs, self._counts[index].counts])
            for number, (index, signs) in enumerate(self._signs.items())
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for number, (index, signs) in enumerate(self._signs.items()):
            own = np.broadcast_to(arrays[f"signs{number}"], (len(signs), 4))
            signs[:], self._counts[index].counts[:] = own[:, 0], own[:, 1:]

    def _unknown(self) -> list[int]:
        return [index for index, signs in self._signs.items() if not signs[0]]

    def _next_look(self, age: int) -> int:
        """The first above this age. They come twice as often as it doubles."""
        first, longest = (max(each // self._shots, 1) for each in (_FIRST_LOOK, _LONGEST_GAP))
        gap = min(max(first, 1 << max(abs(age).bit_length() - 2, 0)), longest)
        return age + gap - age % gap
