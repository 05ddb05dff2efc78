"""What every reader of a record format yields."""

from dataclasses import dataclass

from escd_shared.arrays import Bytes, Integers
from escd_shared.records import Records, Shape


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


def local_piece(bases: Bytes, bits: Bytes, progress: float, lines: Integers | None = None) -> Piece:
    """One round a row; column q is qubit q."""
    return Piece(Records(Shape(bases.shape[1]), bases, bits), progress, lines)
