"""The stored form of a monitor's progress: a JSON header, raw float64 arrays and a checksum."""

import json
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import EscdError

VERSION = 1
"""Also fixes what the arrays mean: a change to the ladder's layout or weights needs a new one."""

_PREFIX = struct.Struct("<4sHII")
_MAGIC = b"eSCD"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    cursor: int
    resume_at: int
    """The end of a holdoff, as a record index."""

    rounds: int
    total: float
    bets: Floats
    tracks: Floats

    def to_bytes(self) -> bytes:
        numbers = [self.cursor, self.resume_at, self.rounds, self.total]
        header = json.dumps([numbers, self.bets.shape, self.tracks.shape]).encode()
        arrays = (each.astype("<f8", copy=False).tobytes() for each in (self.bets, self.tracks))
        body = b"".join([header, *arrays])
        return _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(body), len(header)) + body

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Checkpoint":
        magic, version, checksum, length = _PREFIX.unpack(
            stored[: _PREFIX.size].ljust(_PREFIX.size)
        )
        body = stored[_PREFIX.size :]
        if magic == _MAGIC and version > VERSION:
            raise EscdError(
                f"its detector state has format {version}, written by a newer escd. "
                "It was left untouched; upgrade escd to resume it"
            )
        try:
            if (magic, version, checksum) != (_MAGIC, VERSION, zlib.crc32(body)):
                raise ValueError
            (cursor, resume_at, rounds, total), bets_shape, tracks_shape = json.loads(body[:length])
            values = np.frombuffer(body[length:], "<f8").astype(np.float64)
            bets, tracks = np.split(values, [math.prod(bets_shape)])
            arrays = bets.reshape(bets_shape), tracks.reshape(tracks_shape)
        except ValueError:
            raise EscdError("its stored detector state is damaged; reset the monitor") from None
        return cls(cursor, resume_at, rounds, total, *arrays)
