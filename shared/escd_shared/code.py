"""What the engine needs of an error-correcting code's circuit. It takes no Stim to read."""

import base64
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from operator import index
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Integers
from escd_shared.errors import InputError

KINDS = 4
FLIP, X_ERROR, Z_ERROR, ANY_ERROR = range(KINDS)
"""A qubit's errors: of its readout, and three between rounds. A gate has only the last."""

UNIT = 10_000
"""The `sizes` of signatures are whole numbers of its inverse."""

_MOST_BYTES = 1 << 27


class Tables(NamedTuple):
    """A *row* is a stabilizer or, after those, a logical observable.

    A *link* is the pairs of detectors that one error fires together, through all the rounds. The
    *features* are the rows and then the links. A *signature* is what one kind of error on one part
    adds to each feature. Its number is `KINDS` times the part's, plus the kind.
    """

    row_of: Integers
    """For each column. It is −1 for a detector that is left out."""

    firsts: Integers
    seconds: Integers
    links: Integers
    """Each pair's two detectors, and its link. The links rise from 0."""

    signatures: Integers
    features: Integers
    sizes: Integers
    """The entries of a sparse matrix, for an error with the chance 1 in each round."""

    def packed(self) -> str:
        """A code repeats itself, so the differences of its numbers take little room."""
        numbers = np.concatenate([list(map(len, self)), *self])
        steps = np.diff(numbers, prepend=0).astype("<i4")
        return base64.b64encode(zlib.compress(steps.tobytes())).decode()


@dataclass(frozen=True, eq=False)
class Code:
    """Qubits have the circuit's own numbers."""

    detectors: int
    logicals: int
    """Their columns follow the detectors'."""

    qubits: tuple[int, ...]
    coordinates: tuple[tuple[float, ...], ...]
    """Each qubit's, which may be none."""

    gates: tuple[tuple[int, ...], ...]
    stabilizers: tuple[tuple[int, ...], ...]
    """The qubits that are measured for each."""

    packed_tables: str = field(repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (other is self or self._identity == other._identity)

    def __hash__(self) -> int:
        """It is asked for with every batch, so it passes over the long fields."""
        return hash((self.detectors, self.logicals))

    @staticmethod
    def of(given: "Code | Mapping[str, Any]") -> "Code":
        if isinstance(given, Code):
            return given
        try:
            code = Code(
                index(given["detectors"]),
                index(given["logicals"]),
                tuple(map(index, given["qubits"])),
                tuple(tuple(map(float, each)) for each in given["coordinates"]),
                tuple((index(a), index(b)) for a, b in given["gates"]),
                tuple(tuple(map(index, each)) for each in given["stabilizers"]),
                given["packed_tables"],
            )
            if code._is_sound():
                return code
        except (IndexError, KeyError, TypeError, ValueError, OverflowError, zlib.error):
            pass
        raise InputError("give its circuit to `read_records` or a `Recorder`, as code=", "code")

    def described(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def bits(self) -> int:
        return self.detectors + self.logicals

    @property
    def rows(self) -> int:
        return len(self.stabilizers) + self.logicals

    @cached_property
    def parts(self) -> list[tuple[int, ...]]:
        return [*((qubit,) for qubit in self.qubits), *self.gates]

    @cached_property
    def tables(self) -> Tables:
        steps = zlib.decompressobj().decompress(base64.b64decode(self.packed_tables), _MOST_BYTES)
        numbers = np.frombuffer(steps, "<i4").cumsum(dtype=np.int64)
        lengths, rest = np.split(numbers, [len(Tables._fields)])
        return Tables(*np.split(rest, lengths.cumsum()[:-1]))

    @property
    def links(self) -> int:
        return int(self.tables.links[-1]) + 1 if len(self.tables.links) else 0

    @cached_property
    def by_row(self) -> tuple[Integers, Integers]:
        """The columns in the order of their rows, and the edges between those."""
        order = np.argsort(row_of := self.tables.row_of, kind="stable")
        order = order[row_of[order] >= 0]
        return order, np.searchsorted(row_of[order], np.arange(self.rows + 1))

    @cached_property
    def by_link(self) -> tuple[NDArray[np.uint16], Integers]:
        """Each pair's two places in that order, and the edges between the links."""
        own, places = self.tables, np.zeros(self.bits, np.uint16)
        places[self.by_row[0]] = range(len(self.by_row[0]))
        pairs = places[np.column_stack([own.firsts, own.seconds])]
        return pairs, np.searchsorted(own.links, np.arange(self.links + 1))

    @cached_property
    def columns(self) -> list[Integers]:
        """Those of each row."""
        return np.split(self.by_row[0], self.by_row[1][1:-1])

    def rows_near(self, qubits: set[int]) -> set[int]:
        """Those that measure these qubits, or that an error on a part among them can move."""
        parts = [number for number, part in enumerate(self.parts) if qubits.issuperset(part)]
        features = self.tables.features[np.isin(self.tables.signatures // KINDS, parts)]
        own = (row for row, each in enumerate(self.stabilizers) if each and qubits.issuperset(each))
        return {*features[features < self.rows].tolist(), *own}

    @cached_property
    def _identity(self) -> object:
        """Another machine may pack the tables otherwise, and round their sizes otherwise."""
        plain = self.described() | {"packed_tables": None}
        return plain, [each.tobytes() for each in self.tables[:-1]]

    def _is_sound(self) -> bool:
        """The kernels check no bounds."""
        own, known = self.tables, set(self.qubits)
        links = len(np.unique(own.links))
        ranges = (
            (own.row_of[: self.detectors] + 1, len(self.stabilizers) + 1),
            (np.append(own.firsts, own.seconds), self.detectors),
            (own.links, links),
            (own.signatures, KINDS * len(self.parts)),
            (own.features, self.rows + links),
        )
        return bool(
            self.stabilizers
            and self.logicals >= 0
            and len(own.row_of) == self.bits
            and own.row_of[self.detectors :].tolist()
            == [*range(self.rows)][len(self.stabilizers) :]
            and len(own.firsts) == len(own.seconds) == len(own.links)
            and len(own.signatures) == len(own.features) == len(own.sizes)
            and all(((numbers >= 0) & (numbers < stop)).all() for numbers, stop in ranges)
            and (np.diff(own.links) >= 0).all()
            and (own.row_of[np.append(own.firsts, own.seconds)] >= 0).all()
            and all(map(len, self.columns))
            and len(known) == len(self.qubits) == len(self.coordinates)
            and all(map(known.issuperset, self.gates + self.stabilizers))
            and all(math.isfinite(sum(each)) for each in self.coordinates)
        )
