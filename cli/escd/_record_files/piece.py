"""What every reader of a record format is given, and what it yields."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape


@dataclass(frozen=True)
class Options:
    """What the user says about a file."""

    bases: str | None = None
    """Of every shot, with qubit 0 rightmost."""
    big_endian: bool = False
    shots_per_setting: int | None = None

    def required_bases(self) -> str:
        if self.bases is None:
            raise InputError(
                "it holds bits but no bases; say how they were measured, as in --bases Z "
                "(bases='Z')"
            )
        return self.bases


@dataclass(frozen=True)
class Piece:
    """Consecutive records of a file, and what the file says about them."""

    records: Records
    progress: float
    """The share of the file that has been read."""
    lines: Integers | None = None
    """The line of each record, in formats that have a line a record."""
    started_at: int = 0
    ended_at: int = 0
    backend: str = ""

    def as_chosen(self) -> "Piece":
        return replace(self, records=replace(self.records, chosen=True))


@dataclass(frozen=True)
class Contents:
    format: str
    pieces: Iterator[Piece]
    first_index: int = 0
    takes_order: bool = False
    """The format does not say at which end of a string qubit 0 is."""
    warning: str | None = None


def local_piece(bases: Bytes, bits: Bytes, progress: float, lines: Integers | None = None) -> Piece:
    """One round a row; column q is qubit q."""
    return Piece(Records(Shape(bases.shape[1]), bases, bits), progress, lines)


def fixed_piece(
    bits: Bytes, options: Options, progress: float, lines: Integers | None = None
) -> Piece:
    """For a format that holds only bits."""
    return Piece(Records.from_shots(bits, options.required_bases()), progress, lines)
