"""The Pauli terms of some sums, as the kernels take them."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from escd_core.observables.operators import PauliSum, Term
from escd_shared.arrays import Floats, Integers
from escd_shared.records import Shape

_MATCHES_AT_ONCE, _MOST_MATCHES = 1 << 20, 1 << 23
_BITS_AT_ONCE = 1 << 22


class Terms(NamedTuple):
    """Term i has the factors `factors[ends[i] : ends[i + 1]]`, and belongs to sum `sums[i]`."""

    sums: Integers
    ends: Integers
    factors: Integers
    coefficients: Floats

    @classmethod
    def of(cls, sums: Sequence[PauliSum]) -> Self:
        terms: list[Term] = [term for each in sums for term in each.terms]
        return cls(
            np.repeat(np.arange(len(sums)), [len(each.terms) for each in sums]),
            np.cumsum([0, *map(len, terms)]),
            np.fromiter(chain.from_iterable(terms), np.int64),
            np.array([c for each in sums for c in each.terms.values()], float),
        )

    def rarity(self, shape: Shape) -> Floats:
        """Random settings match each term once in this many rounds."""
        if shape.ensemble == "local":
            return 3.0 ** np.minimum(np.diff(self.ends), 600)
        return np.full(len(self.sums), 2.0**shape.qubits + 1)

    @property
    def rounds_at_once(self) -> int:
        """256 or more where memory allows, since each block costs a pass over all the state."""
        terms = max(len(self.sums), 1)
        wanted = min(max(_MATCHES_AT_ONCE // terms, 256), _MOST_MATCHES // terms)
        return min(max(wanted, 16), 16_384)

    def in_parts(self, records: int) -> Iterator[tuple[int, "Terms"]]:
        """With each part's first term. A part's bits for so many records fit the cache."""
        step = max(_BITS_AT_ONCE // max(records, 1), 16)
        for at in range(0, len(self.sums), step):
            own, ends = slice(at, at + step), self.ends[at : at + step + 1]
            yield at, Terms(self.sums[own], ends, self.factors, self.coefficients[own])
