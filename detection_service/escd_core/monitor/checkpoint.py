"""The stored form of a monitor's progress: a JSON header, raw float64 arrays and a checksum."""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import EscdError

VERSION = 7
"""Also fixes what the arrays mean: a change to the choice of rules, their references or their
ladders needs a new one, and a step in `migration.py`."""

_PREFIX = struct.Struct("<4sHII")
_MAGIC = b"eSCD"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    arrays: dict[str, Floats]
    cursor: int
    resume_at: int
    rounds: int
    total: float
    origin: int
    firing: list[tuple[int, str]]
    watched_to: int
    unsettled_until: int
    of_limits: Sequence[tuple[int, str]] = ()

    def to_bytes(self) -> bytes:
        shapes = {name: array.shape for name, array in self.arrays.items()}
        header = json.dumps(vars(self) | {"arrays": shapes}).encode()
        arrays = (each.astype("<f8", copy=False).tobytes() for each in self.arrays.values())
        body = b"".join([header, *arrays])
        return _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(body), len(header)) + body

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Checkpoint":
        version, header, values = opened(stored)
        if version != VERSION:
            raise EscdError(f"its detector state has the earlier format {version}; reset it")
        return cls(**header | {"arrays": arrays_of(header["arrays"], values)})


def opened(stored: bytes) -> tuple[int, Any, bytes]:
    """The version, the header and the arrays' values."""
    magic, version, checksum, length = _PREFIX.unpack(stored[: _PREFIX.size].ljust(_PREFIX.size))
    body = stored[_PREFIX.size :]
    if magic == _MAGIC and version > VERSION:
        raise EscdError(
            f"its detector state has format {version}, written by a newer escd. "
            "It was left untouched; upgrade escd to resume it"
        )
    if (magic, checksum) != (_MAGIC, zlib.crc32(body)):
        raise EscdError("its stored detector state is damaged; reset the monitor")
    return version, json.loads(body[:length]), body[length:]


def arrays_of(shapes: Mapping[str, Sequence[int]], values: bytes) -> dict[str, Floats]:
    arrays, flat, start = {}, np.frombuffer(values, "<f8").astype(np.float64), 0
    for name, shape in shapes.items():
        arrays[name] = flat[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return arrays
