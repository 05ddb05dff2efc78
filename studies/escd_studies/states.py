"""States that can be measured straight from the Born rule, with no circuit simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from escd_shared.ensembles import local
from escd_shared.records import Records, Shape


class State(Protocol):
    @property
    def shape(self) -> Shape: ...

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        """Fresh uniform settings."""


@dataclass(frozen=True)
class Parities:
    """A product of blocks (I + θ X…X) / 2^width, one for each θ, under the local ensemble."""

    width: int
    thetas: Sequence[float]
    shots: int = 1

    @property
    def shape(self) -> Shape:
        return Shape(self.width * len(self.thetas), "local", self.shots)

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        shape, width = self.shape, self.width
        bases = local.draw(rng, rounds, shape.qubits)
        bits = rng.integers(0, 2, (rounds * self.shots, shape.qubits), dtype=np.uint8)
        odd = rng.random((len(bits), len(self.thetas))) < (1 - np.array(self.thetas)) / 2
        matched, first = bases[:, ::width] == local.X, odd.view(np.uint8)
        for place in range(1, width):
            matched &= bases[:, place::width] == local.X
            first ^= bits[:, place::width]
        np.copyto(bits[:, ::width], first, where=matched.repeat(self.shots, axis=0))
        return Records(shape, bases, bits)


@dataclass(frozen=True)
class BasisState:
    """A computational basis state, qubit 0 rightmost, under the local ensemble."""

    bits: str

    @property
    def shape(self) -> Shape:
        return Shape(len(self.bits))

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        bases = local.draw(rng, rounds, len(self.bits))
        coins = rng.integers(0, 2, bases.shape, dtype=np.uint8)
        own = np.array([int(bit) for bit in reversed(self.bits)], np.uint8)
        return Records(self.shape, bases, np.where(bases == local.Z, own, coins))
