"""Drawing the outcomes of many independent qubits and pairs at once."""

import numpy as np

from escd_shared.arrays import Bytes, Floats, Integers

_SIGNS = np.array([1, -1])


class Chances:
    """A pair's second bit is drawn given the basis and the bit of its first."""

    def __init__(self, columns: int, bases: int = 3) -> None:
        self._alone = np.zeros((columns, bases), np.float32)
        self._first = self._second = np.empty(0, np.int64)
        self._given = np.empty((0, bases, 2, bases), np.float32)

    def set_qubits(self, columns: Integers, means: Floats) -> None:
        """`means` has a row for each: 1, and then its mean outcome (±1) in each basis."""
        self._alone[columns] = (1 - means[:, 1:]) / 2

    def set_pairs(self, first: Integers, second: Integers, means: Floats) -> None:
        """`means` has a table for each: the first's row, as above, times the second's."""
        self.set_qubits(first, means[:, :, 0])
        joint = means[:, None, None, 0] + _SIGNS[:, None] * means[:, 1:, None]
        given = (1 - joint[..., 1:] / joint[..., :1].clip(min=1e-12)) / 2
        self._first, self._second = np.append(self._first, first), np.append(self._second, second)
        self._given = np.concatenate([self._given, given], dtype=np.float32)

    def draw(self, rng: np.random.Generator, bases: Bytes, *, alike: bool = False) -> Bytes:
        """A row of bits for each row of bases. It is quicker if those are all `alike`."""
        draws, bases = rng.random(bases.shape, np.float32), bases[:1] if alike else bases
        (columns, count), first, second = self._alone.shape, self._first, self._second
        bits: Bytes = (draws < self._alone.take(count * np.arange(columns) + bases)).view(np.uint8)
        case = (2 * bases.take(first, 1) + bits.take(first, 1)) * count + bases.take(second, 1)
        given = self._given.take(2 * count**2 * np.arange(len(first)) + case)
        bits[:, second] = draws.take(second, 1) < given
        return bits
