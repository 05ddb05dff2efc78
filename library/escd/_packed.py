"""Records that come once, packed into a temporary file so that a scan can read them again."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from escd._record_files.record_file import evenly, rounds_at_once
from escd_core.scan.saved import Saved
from escd_shared.arrays import Integers
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape
from escd_shared.times import Times

_SETTINGS_KEPT = 16


class PackedRecords:
    """Its blocks have one size, so that no result depends on the pieces that they came in."""

    def __init__(self, file: IO[bytes], shape: Shape, pieces: Iterable[Records]) -> None:
        self._file, self._shape, self._block = file, shape, max(rounds_at_once(shape) // 2, 1) * 2
        self._offsets: list[int] = []
        self._times: list[Times | None] = []
        self._boundaries: list[Integers] = []
        self._rounds, self._unordered = 0, False
        self._measured = np.full((3, shape.qubits), shape.ensemble == "joint")
        self._together = self._measured.copy()
        self._first_settings: dict[tuple[int, ...], None] = {}
        for block in evenly(map(self._noted, pieces), self._block):
            self._write(block)
        if not self._rounds:
            raise InputError("there are none", "records")

    def saved(self, random: bool, layout: Layout, first_index: int) -> Saved:
        """Shots that are in order, on settings that were not drawn, each count as a round."""
        times, shots = Times.joined(self._times), self._shape.shots_per_setting
        cuts, single = None, bool(layout.code) or not (random or self._unordered)
        if self._unordered and self._boundaries:
            timed = [times.ends] if times and times.axis() else []
            records = np.unique(np.concatenate([*self._boundaries, *timed]))
            cuts = records[records % shots == 0] // (1 if single else shots)
        none = np.zeros(0, np.int64)
        return Saved(
            replace(self._shape, shots_per_setting=1) if single else self._shape,
            self._rounds * (shots if single else 1),
            self._read_shots if single and shots > 1 else self._read,
            random,
            self._measured,
            self._together,
            np.array(list(self._first_settings), np.uint8).reshape(-1, self._shape.qubits),
            self.starts() // (1 if single else shots) if self._boundaries or shots > 1 else none,
            cuts,
            layout,
            times,
            first_index,
        )

    def starts(self) -> Integers:
        """The first record of each circuit or job, or else of each round."""
        rounds = range(0 if self._boundaries else self._rounds)
        return np.concatenate([*self._boundaries, np.array(rounds) * self._shape.shots_per_setting])

    def _noted(self, piece: Records) -> Records:
        piece.require_shape(self._shape)
        self._times.append(piece.times)
        if piece.boundaries is not None:
            self._boundaries.append(piece.boundaries + self._rounds * piece.shape.shots_per_setting)
        self._rounds += piece.rounds
        self._unordered |= piece.unordered
        return piece.described(times=None, boundaries=None, layout=Layout())

    def _write(self, block: Records) -> None:
        settings = block.settings
        if (settings == settings[0]).all():
            settings = settings[:1]
        for basis in range(3) if not self._measured.all() else ():
            used = settings == basis
            if not self._together[basis].any():
                self._together[basis] = used[used.any(axis=1).argmax()]
            self._measured[basis] |= used.any(axis=0)
        if self._shape.ensemble == "local" and len(self._first_settings) < _SETTINGS_KEPT:
            changes = np.flatnonzero((settings[1:] != settings[:-1]).any(axis=1)) + 1
            for setting in settings[[0, *changes[:_SETTINGS_KEPT]]].tolist():
                self._first_settings.setdefault(tuple(setting))
        self._none = block[:0]
        packed = ENSEMBLES[self._shape.ensemble].pack(settings)
        self._offsets.append(self._file.tell())
        pickle.dump((block.rounds, len(settings), packed, np.packbits(block.outcomes)), self._file)

    def _read(self, start: int, stop: int) -> Iterator[Records]:
        shape, shots = self._shape, self._shape.shots_per_setting
        for number in range(start // self._block, -(-stop // self._block)):
            self._file.seek(self._offsets[number])
            rounds, distinct, packed, bits = pickle.load(self._file)
            first = number * self._block
            a, b = max(start - first, 0), min(stop - first, rounds)
            settings = ENSEMBLES[shape.ensemble].unpack(packed, distinct, shape.qubits)
            settings = settings[a:b] if distinct > 1 else settings.repeat(b - a, axis=0)
            outcomes = np.unpackbits(bits, count=b * shots * shape.qubits).reshape(-1, shape.qubits)
            yield self._none.described(settings=settings, outcomes=outcomes[a * shots :])

    def _read_shots(self, start: int, stop: int) -> Iterator[Records]:
        shots, shape = self._shape.shots_per_setting, replace(self._shape, shots_per_setting=1)
        first = start // shots * shots
        for piece in self._read(start // shots, -(-stop // shots)):
            single = piece.described(shape=shape, settings=piece.settings.repeat(shots, axis=0))
            yield single[max(start - first, 0) : stop - first]
            first += len(piece)
