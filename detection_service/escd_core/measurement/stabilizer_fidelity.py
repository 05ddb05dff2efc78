"""Fidelity with a stabilizer state under the joint ensemble, by stabilizer algebra alone."""

import math

import numpy as np

from escd_core.measurement.bounds import Bounds
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import revealed_products
from escd_core.observables.operators import StabilizerState
from escd_shared.arrays import Floats, Words
from escd_shared.kernel import kernel, popcount


class StabilizerFidelity:
    """The projector is the mean of its stabilizer group, so sum the elements that were revealed.

    They form a subgroup. Its m generators all read +1, and it sums to 2^m, or it sums to 0.
    """

    def __init__(self, row: int, state: StabilizerState, stream_qubits: int) -> None:
        self.row, self._constant = row, state.constant
        self._generators = np.zeros_like(state.generators)
        self._generators[:, 2] = state.generators[:, 2]
        for place, qubit in enumerate(state.qubits):
            self._generators[:, :2] |= (state.generators[:, :2] >> place & 1) << qubit
        self._size = (2.0**stream_qubits + 1) * state.constant

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        subgroup, agreeing = self._read(snapshots, start, start + out.shape[1])
        # The identity belongs to the constant, so 1 is taken off.
        out[self.row] = self._size * (subgroup * agreeing / snapshots.shots - 1)

    def _read(self, snapshots: Snapshots, start: int, stop: int) -> Floats:
        outcomes = snapshots.outcome_masks[start * snapshots.shots :]
        tableaux = snapshots.records.settings[start:stop]
        return _agreement(tableaux, outcomes, snapshots.shots, self._generators)


class CentredFidelity(StabilizerFidelity):
    """A shot contradicts the target with a chance of `contradiction_chance` times 1 − F."""

    def __init__(self, row: int, state: StabilizerState, stream_qubits: int) -> None:
        super().__init__(row, state, stream_qubits)
        self._chance = contradiction_chance(len(state.qubits), stream_qubits)
        top = 1 - state.constant
        self.bounds = Bounds(top - 1 / self._chance, top, math.inf, 1 / self._chance)

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        _, agreeing = self._read(snapshots, start, start + out.shape[1])
        out[self.row] = 1 - self._constant - (1 - agreeing / snapshots.shots) / self._chance

    def variance(self, shots: int, value: float) -> float:
        """For planning. Shots average out their own noise, but not what the setting revealed."""
        infidelity = max(self.bounds.highest - value, 0)
        single = infidelity / self._chance - infidelity**2
        return single / shots + min(infidelity**2, single) * (1 - 1 / shots)


def contradiction_chance(k: int, d: int) -> float:
    """In any state that is orthogonal to a k-qubit stabilizer target, in a stream of d qubits.

    Such a state flips the signs of half the target's group. A revealed subgroup of dimension m,
    which is uniform, avoids that half with the chance (2^(k − m) − 1)/(2^k − 1).
    """
    chance, subgroups_revealed = 0.0, 1.0
    for m in range(1, k + 1):
        subgroups_revealed *= (2 ** (k - m + 1) - 1) / (2**m - 1) / (2 ** (d - m + 1) + 1)
        nothing_more = math.prod(1 / (1 + 0.5**n) for n in range(d - k + 1, d - m + 1))
        chance += subgroups_revealed * nothing_more * (1 - 0.5**m) / (1 - 0.5**k)
    return chance


@kernel
def _agreement(tableaux: Words, outcomes: Words, shots: int, generators: Words) -> Floats:
    """For each round, the size of the revealed subgroup, and the shots in which it all read +1."""
    out = np.empty((2, len(tableaux)))
    scratch = np.empty((len(generators), 3), np.uint64)
    found = np.empty((len(generators), 5), np.uint64)
    for at in range(len(tableaux)):
        revealed = revealed_products(tableaux[at], generators, scratch, found)
        agreeing = 0
        for record in range(at * shots, (at + 1) * shots):
            wrong = 0
            for row in found[:revealed]:
                wrong |= (popcount(row[2] & outcomes[record]) + popcount(row[3] ^ row[4])) & 1
            agreeing += 1 - wrong
        out[0, at], out[1, at] = 2.0**revealed, agreeing
    return out
