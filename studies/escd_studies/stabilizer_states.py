"""Noisy stabilizer states under the joint ensemble, with no array of size 2^d."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from escd_core.measurement.tableau import ZERO, revealed_products
from escd_shared.arrays import Bytes, Words
from escd_shared.ensembles import joint
from escd_shared.kernel import kernel, popcount
from escd_shared.records import Records, Shape


@dataclass(frozen=True, eq=False)
class FlippedStabilizers:
    """Maximally mixed on the space that `generators` fix, with the first one's sign at random.

    A generator is a row: x mask, z mask, sign. They commute and are independent.
    """

    qubits: int
    generators: Words
    flip: float
    """The chance that the first generator has the opposite sign."""

    @classmethod
    def parity(cls, qubits: int, theta: float) -> Self:
        """(I + θ X…X) / 2^qubits."""
        return cls(qubits, np.array([[2**qubits - 1, 0, 0]], np.uint64), (1 - theta) / 2)

    @classmethod
    def ghz(cls, qubits: int, fidelity: float) -> Self:
        """A dephased GHZ state."""
        rows = [[2**qubits - 1, 0, 0], *([0, 3 << q, 0] for q in range(qubits - 1))]
        return cls(qubits, np.array(rows, np.uint64), 1 - fidelity)

    @property
    def shape(self) -> Shape:
        return Shape(self.qubits, "joint")

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        tableaux = joint.draw(rng, rounds, self.qubits)
        coins = rng.integers(0, 1 << self.qubits, rounds, dtype=np.uint64)
        flipped = (rng.random(rounds) < self.flip).view(np.uint8)
        words = outcomes(tableaux, self.generators, flipped, coins)
        bits = words[:, None] >> np.arange(self.qubits, dtype=np.uint64) & np.uint64(1)
        return Records(self.shape, tableaux, bits.astype(np.uint8))


@kernel
def outcomes(tableaux: Words, generators: Words, flipped: Bytes, coins: Words) -> Words:
    """Uniform `coins`, corrected so that each stabilizer that a round reveals reads +1.

    Each revealed stabilizer fixes the parity of some bits. Elimination gives each a bit of its
    own, and overwriting just those bits leaves the outcome uniform among the possible ones.
    """
    signed, words = generators.copy(), coins.copy()
    scratch = np.empty((len(generators), 3), np.uint64)
    found = np.empty((len(generators), 5), np.uint64)
    for index in range(len(words)):
        signed[0, 2] = generators[0, 2] ^ flipped[index]
        revealed = revealed_products(tableaux[index], signed, scratch, found)
        masks, parities = found[:revealed, 2], found[:revealed, 3] ^ found[:revealed, 4]
        for row in range(revealed):
            own = masks[row] & (ZERO - masks[row])
            for other in range(revealed):
                if other != row and masks[other] & own:
                    masks[other] ^= masks[row]
                    parities[other] ^= parities[row]
        for row in range(revealed):
            if (popcount(masks[row] & words[index]) + popcount(parities[row])) & 1:
                words[index] ^= masks[row] & (ZERO - masks[row])
    return words
