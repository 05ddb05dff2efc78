"""Fidelity with a stabilizer state under the joint ensemble, by stabilizer algebra alone."""

import numpy as np

from escd_shared.arrays import Floats, Words
from escd_shared.kernel import kernel, popcount
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.estimation.tableau import revealed_products
from escd_verifier.observables.operators import StabilizerState


class StabilizerFidelity:
    def __init__(self, row: int, state: StabilizerState, stream_qubits: int) -> None:
        self._row = row
        self._generators = np.zeros_like(state.generators)
        self._generators[:, 2] = state.generators[:, 2]
        for place, qubit in enumerate(state.qubits):
            self._generators[:, :2] |= (state.generators[:, :2] >> place & 1) << qubit
        self._size = (2.0**stream_qubits + 1) * state.constant

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        tableaux, outcomes = snapshots.records.settings, snapshots.outcome_masks
        _fidelity(
            tableaux, outcomes, snapshots.shots, start, self._generators, self._size, out[self._row]
        )


@kernel
def _fidelity(
    tableaux: Words,
    outcomes: Words,
    shots: int,
    start: int,
    generators: Words,
    size: float,
    out: Floats,
) -> None:
    """The projector is the mean of its stabilizer group, so sum the elements that were revealed.

    They form a subgroup. Its m generators all read +1, and it sums to 2^m, or it sums to 0.
    The identity belongs to the constant, so 1 is taken off.
    """
    scratch = np.empty((len(generators), 3), np.uint64)
    found = np.empty((len(generators), 5), np.uint64)
    for column in range(len(out)):
        revealed = revealed_products(tableaux[start + column], generators, scratch, found)
        agreeing = 0
        for record in range((start + column) * shots, (start + column + 1) * shots):
            wrong = 0
            for row in found[:revealed]:
                wrong |= (popcount(row[2] & outcomes[record]) + popcount(row[3] ^ row[4])) & 1
            agreeing += 1 - wrong
        out[column] = size * (2.0**revealed * agreeing / shots - 1)
