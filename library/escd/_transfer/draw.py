"""The bases and flips of some rounds, which follow from an id, so that only the id must be kept."""

import itertools
import json
import os
import re
import secrets
import zlib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from escd._shots.counts import counted_circuits, shuffled, shuffling
from escd._shots.tables import basis_table, bit_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.probes import Probes
from escd_shared.records import Records, Shape

_MAX_ROUNDS = 1_000_000
_MAX_BASES = _MAX_FLIPS = 1 << 30
_WORDS_AT_ONCE = 1 << 18
_FLIPPED = "flipped-"
_NUMBER = "(?:-(0|[1-9][0-9]{0,17}))?"
_LETTERS = np.array(list("XYZ"))

_series: dict[Hashable, tuple[str, Iterator[int]]] = {}
"""A random name and a counter for like draws: the lab keeps a series of ids in a single row.

They belong to the process, so that no copy of a recorder can give out an id a second time.
"""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_series.clear)


@contextmanager
def _within_memory(rounds: int, shape: Shape) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"there is not enough memory for {rounds:,} rounds of {shape.qubits:,} qubits at "
            "once; make several smaller draws",
            "rounds",
        ) from None


@dataclass(frozen=True, eq=False)
class Draw:
    """What to measure. Iterating gives each round's letters, of which letter q is for qubit q.

    With probes, there is such a row for each circuit: the arrays have circuits before qubits.
    """

    id: str
    """Keep it with the hardware's job: `Recorder.append` takes it in place of the draw."""
    shape: Shape
    settings: Bytes = field(repr=False)
    chosen: bool = field(repr=False)
    flips: NDArray[np.bool_] | None = field(repr=False)
    """With `readout_flips`, a (rounds, shots, qubits) array: where to apply X before measuring."""

    @classmethod
    def new(
        cls,
        rounds: int,
        shape: Shape,
        bases: str | None,
        flipped: bool,
        probes: Probes | None = None,
        stream: Hashable = None,
    ) -> Self:
        most = min(_MAX_ROUNDS, _MAX_BASES // shape.qubits)
        if not isinstance(rounds, int | np.integer) or not 1 <= rounds <= most:
            wide = f" on {shape.qubits} qubits" if most < _MAX_ROUNDS else ""
            raise InputError(f"use 1 to {most}{wide}, not {excerpt(rounds)}", "rounds")
        like = f"{_kind(bases, flipped, probes)}-{rounds}x{shape.qubits}"
        name, numbers = _series.setdefault(
            (stream, like), (secrets.token_hex(16), itertools.count())
        )
        return cls.of(f"{like}-{name}-{next(numbers)}", shape, bases, flipped, probes)

    @classmethod
    def of(
        cls, id: str, shape: Shape, bases: str | None, flipped: bool, probes: Probes | None = None
    ) -> Self:
        kind = _kind(bases, flipped, probes)
        found = re.fullmatch(
            rf"{kind}-([1-9][0-9]{{0,6}})x{shape.qubits}-([0-9a-f]{{32}}){_NUMBER}", str(id)
        )
        if found is None:
            raise InputError(f"{excerpt(id)} is no draw of a recorder like this one", "draw")
        # Unlike a Generator's methods, the raw stream is the same in every version of NumPy.
        seed = np.random.SeedSequence(
            int(found[2], 16), spawn_key=[int(found[3])] if found[3] else []
        )
        rounds, source = int(found[1]), np.random.PCG64(seed)
        fixed = probes.settings if probes else None
        with _within_memory(rounds, shape):
            if fixed is not None:
                settings = np.tile(fixed, (rounds, 1))
            elif bases is None:
                settings = _random_bases(source, rounds, shape.qubits)
            else:
                settings = basis_table(bases, shape.qubits).repeat(rounds, axis=0)
            flips = _flips(source, rounds, shape) if flipped else None
        if probes:
            grid = len(probes.names), len(probes.qubits)
            settings = settings.reshape(rounds, *grid)
            flips = None if flips is None else flips.reshape(rounds, -1, *grid)
        return cls(id, shape, settings, bases is not None or fixed is not None, flips)

    @property
    def bases(self) -> NDArray[np.str_]:
        """A (rounds, qubits) array of "X", "Y" and "Z"."""
        with _within_memory(len(self), self.shape):
            return _LETTERS[self.settings]

    @property
    def labels(self) -> list[Any]:
        """A string a round, with qubit 0 rightmost. With probes, a list of one for each circuit."""
        with _within_memory(len(self), self.shape):
            if self.settings.ndim == 3:
                return [["".join(letters[::-1]) for letters in circuits] for circuits in self]
            return ["".join(letters[::-1]) for letters in self]

    def __len__(self) -> int:
        return len(self.settings)

    def __iter__(self) -> Iterator[list[Any]]:
        return (_LETTERS[row].tolist() for row in self.settings)

    def records(self, bits: Any) -> Records:
        with _within_memory(len(self), self.shape):
            return self._records(bits)

    def _records(self, bits: Any) -> Records:
        rounds, shots, qubits = len(self), self.shape.shots_per_setting, self.shape.qubits
        wanted = f"expected {rounds} rounds of {shots} shots of {qubits} bits"
        if isinstance(bits, Iterator):
            bits = list(bits)
        if self.settings.ndim == 3:
            bits = self._side_by_side(bits)
        if isinstance(bits, list | tuple) and bits and isinstance(bits[0], Mapping):
            if self.flips is not None and shots > 1:
                raise InputError(
                    "counts do not tell which shot had which flips; give the shots in order", "bits"
                )
            if len(bits) != rounds:
                raise InputError(f"{wanted}, but there are {len(bits)} sets of counts", "bits")
            circuits = counted_circuits(zip(self.labels, bits, strict=True))
            if any(len(each.bits) != shots for each in circuits):
                raise InputError(f"{wanted}, but the counts have other totals", "bits")
            source = shuffling()
            bits = [shuffled(each, source).bits for each in circuits]
        try:
            bits = np.asarray(bits)
        except ValueError:
            raise InputError(f"{wanted}, but its parts differ in length", "bits") from None
        one_round = (shots,) if bits.dtype.kind == "U" else (shots, qubits)
        if bits.shape == (rounds, *one_round):
            bits = bits.reshape(-1, *one_round[1:])
        if bits.ndim != len(one_round) or (table := bit_table(bits)).shape != (
            rounds * shots,
            qubits,
        ):
            raise InputError(f"{wanted}, not the shape {bits.shape}", "bits")
        if self.flips is not None:
            table = table ^ self.flips.reshape(table.shape)
        return Records(self.shape, self.settings.reshape(rounds, qubits), table, self.chosen)

    def _side_by_side(self, bits: Any) -> NDArray[Any]:
        rounds, shots, (circuits, qubits) = (
            len(self),
            self.shape.shots_per_setting,
            self.settings[0].shape,
        )
        wanted = (
            f"expected {rounds} rounds of {shots} shots of {circuits} circuits of {qubits} bits"
        )
        if isinstance(bits, list | tuple) and bits and isinstance(bits[0], Mapping):
            bits = self._of_counts(bits)
        try:
            table = np.asarray(bits)
        except ValueError:
            raise InputError(f"{wanted}, but its parts differ in length", "bits") from None
        if table.dtype.kind == "U" and table.size:
            table = bit_table(table.ravel()).reshape(*table.shape, -1)
        if table.shape not in (
            (rounds, shots, circuits, qubits),
            (rounds * shots, circuits, qubits),
        ):
            raise InputError(f"{wanted}, in that order, not the shape {table.shape}", "bits")
        return table.reshape(rounds * shots, -1)

    def _of_counts(self, counts: Any) -> NDArray[Any]:
        """One set for each circuit, as an ordinary job gives them."""
        if not self.chosen or self.flips is not None:
            raise InputError("counts do not tell which shot had which bases or flips", "bits")
        circuits = counted_circuits(("Z" * self.settings.shape[2], each) for each in counts)
        records, source = len(self) * self.shape.shots_per_setting, shuffling()
        if any(len(each.bits) != records for each in circuits):
            raise InputError(f"the counts of each circuit must add up to {records}", "bits")
        return np.stack([shuffled(each, source).bits for each in circuits], axis=1)


def has_flips(draw_id: str) -> bool:
    return draw_id.startswith(_FLIPPED)


def _random_bases(source: np.random.PCG64, rounds: int, qubits: int) -> Bytes:
    """In parts, since each basis takes a word of 8 bytes to draw."""
    bases = np.empty(rounds * qubits, np.uint8)
    for start in range(0, len(bases), _WORDS_AT_ONCE):
        part = bases[start : start + _WORDS_AT_ONCE]
        part[:] = source.random_raw(len(part)) % 3
    return bases.reshape(rounds, qubits)


def _flips(source: np.random.PCG64, rounds: int, shape: Shape) -> NDArray[np.bool_]:
    each = shape.shots_per_setting * shape.qubits
    if rounds * each > _MAX_FLIPS:
        raise InputError(f"with readout flips, use at most {_MAX_FLIPS // each}", "rounds")
    words = source.random_raw(-(-rounds * each // 64)).astype("<u8")
    bits = np.unpackbits(words.view(np.uint8), count=rounds * each)
    return bits.view(np.bool_).reshape(rounds, shape.shots_per_setting, shape.qubits)


def _kind(bases: str | None, flipped: bool, probes: Probes | None) -> str:
    """Part of an id, so that a recorder with other bases, flips or probes cannot take it."""
    kind = "random" if bases is None else f"chosen{zlib.crc32(bases.encode(errors='replace')):x}"
    if probes:
        kind = f"probes{zlib.crc32(json.dumps(probes.described()).encode()):x}"
    return _FLIPPED + kind if flipped else kind
