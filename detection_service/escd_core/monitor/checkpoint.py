"""The stored form of a monitor's progress: a JSON header, raw float64 arrays and a checksum."""

import json
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape

VERSION = 5
"""Also fixes what the arrays mean: a change to the choice of rules, their references or their
ladders needs a new one. Version 1 had the shadow rule alone, and version 3 no clipped one."""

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
    """Where the monitor started. Version 1 did not say, so there it is the cursor."""

    firing: list[tuple[int, str]]
    """Before version 3, only tracked alarms."""

    not_before: int = 0
    """The monitor's `watched_to`."""

    unsettled_until: int = 0
    clipping: bool = False
    version: int = VERSION

    def to_bytes(self) -> bytes:
        shapes = {name: array.shape for name, array in self.arrays.items()}
        header = json.dumps(vars(self) | {"arrays": shapes}).encode()
        arrays = (each.astype("<f8", copy=False).tobytes() for each in self.arrays.values())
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
            if (magic, checksum) != (_MAGIC, zlib.crc32(body)):
                raise ValueError
            header = json.loads(body[:length])
            fields = header if version > 2 else _fields_of_list(version, *header)
            shapes = fields.pop("arrays")
            values = np.frombuffer(body[length:], "<f8").astype(np.float64)
            parts = np.split(values, np.cumsum([math.prod(s) for s in shapes.values()])[:-1])
            arrays = {
                name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)
            }
        except ValueError:
            raise EscdError("its stored detector state is damaged; reset the monitor") from None
        if version < 5 and {"moments0", "unpaired"} <= arrays.keys():
            arrays["baseline_unpaired"] = arrays.pop("unpaired")
        return cls(arrays, **fields)


def round_as_array(records: Records) -> Floats:
    """A local round of one shot."""
    return np.vstack([records.settings, records.outcomes]).astype(float)


def round_of_array(shape: Shape, array: Floats | None) -> Records | None:
    return None if array is None else Records(shape, *array[:, None])


def _fields_of_list(version: int, numbers: list[Any], *rest: Any) -> dict[str, Any]:
    """The header of versions 1 and 2."""
    if version == 1:
        rest = dict(zip(("bets0", "sums0"), rest, strict=True)), numbers[0], []
    names = "version", "cursor", "resume_at", "rounds", "total", "arrays", "origin", "firing"
    return dict(zip(names, (version, *numbers, *rest), strict=True))
