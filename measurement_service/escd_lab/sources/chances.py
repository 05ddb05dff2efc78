"""Drawing the outcomes of many independent qubits and pairs at once."""

import numpy as np

from escd_shared.arrays import Bytes, Floats, Integers

_SIGNS = np.array([1, -1])


class Chances:
    """A pair's second bit is drawn given the basis and the bit of its first."""

    def __init__(self, columns: int) -> None:
        self._alone = np.zeros((columns, 3), np.float32)
        self._first = self._second = np.empty(0, np.int64)
        self._given = np.empty((0, 3, 2, 3), np.float32)

    def set_qubits(self, columns: Integers, means: Floats) -> None:
        """`means` has a row for each: 1, and its mean outcome (±1) in the bases X, Y and Z."""
        self._alone[columns] = (1 - means[:, 1:]) / 2

    def set_pairs(self, first: Integers, second: Integers, means: Floats) -> None:
        """`means` has a table for each: the mean product, by the first's and the second's Pauli."""
        self.set_qubits(first, means[:, :, 0])
        joint = means[:, None, None, 0] + _SIGNS[:, None] * means[:, 1:, None]
        given = (1 - joint[..., 1:] / joint[..., :1].clip(min=1e-12)) / 2
        self._first, self._second = np.append(self._first, first), np.append(self._second, second)
        self._given = np.concatenate([self._given, given], dtype=np.float32)

    def draw(self, rng: np.random.Generator, bases: Bytes) -> Bytes:
        """A row of bits for each row of bases."""
        draws = rng.random(bases.shape, np.float32)
        bits: Bytes = (draws < self._alone.take(3 * np.arange(bases.shape[1]) + bases)).view("u1")
        first, second = self._first, self._second
        case = 6 * bases.take(first, 1) + 3 * bits.take(first, 1) + bases.take(second, 1)
        bits[:, second] = draws.take(second, 1) < self._given.take(
            18 * np.arange(len(first)) + case
        )
        return bits
