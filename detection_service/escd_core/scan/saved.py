"""Records that can be read more than once, and where they may be cut into cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Bytes, Integers
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape
from escd_shared.times import Times


@dataclass(frozen=True, eq=False)
class Saved:
    shape: Shape
    rounds: int
    read: Callable[[int, int], Iterator[Records]]
    """The rounds from one up to another, in pieces that begin at that one or at even ones."""

    random: bool
    measured: NDArray[np.bool_]
    """[b, q]: whether any round measured qubit q in basis b."""

    together: NDArray[np.bool_]
    """[b, q]: whether the first round that used basis b measured qubit q in it."""

    first_settings: Bytes
    """Under the local ensemble, the first few different ones."""

    job_starts: Integers
    """The round with which each circuit, job or setting of several shots begins."""

    cuts: Integers | None = None
    """If set, cells may begin only at these rounds, since the shots between are in no order."""

    layout: Layout = Layout()
    times: Times | None = None
    first_index: int = 0
    dropped: NDArray[np.bool_] | None = None
    """A flag for each round of a code that is in a burst. Its rates leave those out."""

    def edges(self, start: int, stop: int, most: int, step: int = 1) -> Integers:
        """Of at most so many cells, as equal as may be. Inner ones are multiples of `step`."""
        even = np.linspace(start, stop, min(most, stop - start) + 1).round().astype(np.int64)
        if self.cuts is None:
            inner = even // step * step
        else:
            inner = self.cuts[slice(*np.searchsorted(self.cuts, [start + 1, stop]))]
            inner = inner[inner % step == 0]
            if len(inner) >= most:
                inner = inner.take(np.searchsorted(inner, even[1:-1]), mode="clip")
        return np.unique([start, *inner[(inner > start) & (inner < stop - stop % step)], stop])

    def record(self, at: int) -> int:
        """The index of a round's first record."""
        return self.first_index + int(at) * self.shape.shots_per_setting
