"""What a file or an object holds: jobs, their circuits, and the circuits' shots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from escd_shared.arrays import Bytes, Integers
from escd_shared.layout import Layout
from escd_shared.records import Records
from escd_shared.times import Times

MISSING = 2
"""In place of a bit that was not measured."""


@dataclass(frozen=True, eq=False)
class Shots:
    """Consecutive shots of one circuit; or, once they are arranged, of a whole job."""

    bits: Bytes
    bases: Bytes | None = None
    """One row for all the shots, or a row a shot. None if the file does not say."""

    chosen: bool = False
    is_round: bool = False
    """They are all the shots of a setting that may have been drawn at random."""

    counted: bool = False
    """They come from counts, so between two boundaries they are in no order."""

    times: Times | None = None
    boundaries: Integers | None = None
    layout: Layout = Layout()
    registers: tuple[tuple[str, int], ...] = ()
    """The name and the size of each, the lowest bits first."""

    lines: Integers | None = None
    records: Records | None = None
    """The same shots, if they came as records. Those need no arranging."""

    @classmethod
    def of(cls, records: Records) -> Self:
        return cls(records.outcomes, times=records.times, layout=records.layout, records=records)

    def __len__(self) -> int:
        return len(self.bits)

    @property
    def basis(self) -> Bytes | None:
        """That of all the shots, if they have one."""
        same = self.bases is not None and (self.bases == self.bases[0]).all()
        return self.bases[0] if same and self.bases is not None else None

    def each_basis(self) -> Bytes:
        assert self.bases is not None
        return np.broadcast_to(self.bases, self.bits.shape)

    def taken(self, rows: Integers) -> "Shots":
        bases = self.bases if self.bases is None or len(self.bases) == 1 else self.bases[rows]
        times = self.times and self.times.taken(rows)
        return replace(
            self, bits=self.bits[rows], bases=bases, times=times, boundaries=None, lines=None
        )


def joined(parts: Sequence[Shots]) -> Shots:
    if len(parts) == 1:
        return parts[0]
    known = all(each.bases is not None for each in parts)
    return Shots(
        np.concatenate([each.bits for each in parts]),
        np.concatenate([each.each_basis() for each in parts]) if known else None,
        chosen=any(each.chosen or each.is_round for each in parts),
        counted=any(each.counted for each in parts),
        times=Times.joined([each.times for each in parts]),
        layout=parts[0].layout,
        registers=parts[0].registers,
    )


@dataclass(eq=False)
class Circuit:
    parts: Iterable[Shots]
    """None of them is empty. Those of a long file are read as they are needed, and only once."""

    name: str = ""
    span: tuple[Any, Any] | None = None
    """When it began and ended."""

    program: str = ""
    """Its gates, which tell it from others if it has no name."""

    registers: frozenset[str] = frozenset()

    @classmethod
    def of(cls, shots: Shots, name: str = "", program: str = "") -> Self:
        span = shots.times.span if shots.times else None
        registers = frozenset(name for name, _ in shots.registers)
        return cls([shots] if shots.bits.size else [], name, span, program, registers)

    @property
    def key(self) -> str:
        """Side by side, the same circuit has the same one in every job."""
        return self.name or self.program

    @cached_property
    def first(self) -> Shots | None:
        """A look at its first part, which stays among the `parts`."""
        rest = iter(self.parts)
        first = next(rest, None)
        self.parts = [] if first is None else chain([first], rest)
        return first


@dataclass(frozen=True)
class Job:
    circuits: Sequence[Circuit]
    name: str = ""
    """For messages, as in "job 3"."""

    loose: bool = False
    """It is an entry of a list. The file does not say whether those are jobs or circuits."""

    file: str = ""
    first_index: int = 0

    @property
    def span(self) -> tuple[Any, Any] | None:
        spans = [each.span for each in self.circuits if each.span]
        if len(spans) < len(self.circuits):
            return None
        return min(start for start, _ in spans), max(end for _, end in spans)


def streamed(parts: Iterable[Shots]) -> list[Job]:
    """A file that is nothing but shots."""
    return [Job([Circuit(parts)])]
