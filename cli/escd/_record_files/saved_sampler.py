"""A SamplerV2 result, as `json.dump(result, file, cls=RuntimeEncoder)` saves it."""

import base64
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from escd._record_files import json_rows
from escd._record_files.piece import Options, Piece, fixed_piece
from escd._record_files.stored_array import StoredArray
from escd_shared.errors import InputError, excerpt
from escd_shared.sampler_results import Register, circuit_bits

_MAX_REGISTER_BYTES = 1 << 30


def recognises(head: str) -> bool:
    return re.match(r'[\s\[]*\{\s*"__(type|value)__"', head) is not None


def read(path: Path, options: Options) -> Iterator[Piece]:
    try:
        pubs = _pubs(json_rows.values(path))
    except InputError:
        raise
    except (
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
        zlib.error,
    ):
        raise InputError("the saved result is damaged; save it again") from None
    circuits = circuit_bits(pubs)
    for done, bits in enumerate(circuits, 1):
        yield fixed_piece(bits, options, done / len(circuits))


def _pubs(saved: Any) -> list[list[Register]]:
    if isinstance(saved, list):
        return [pub for part in saved for pub in _pubs(part)]
    kind, value = saved["__type__"], saved["__value__"]
    match kind:
        case "PrimitiveResult":
            return _pubs(value["pub_results"])
        case "SamplerPubResult" | "PubResult":
            return _pubs(value["data"])
        case "DataBin":
            fields = (value["fields"][name] for name in value["field_names"])
            return [[register for field in fields for pub in _pubs(field) for register in pub]]
        case "BitArray":
            return [[(_array(value["array"]["__value__"]), int(value["num_bits"]))]]
    raise InputError(f"it holds a saved {excerpt(kind)} where a SamplerV2's bits were expected")


def _array(text: str) -> Any:
    unzip = zlib.decompressobj()
    data = unzip.decompress(base64.b64decode(text), _MAX_REGISTER_BYTES)
    if not unzip.eof:
        raise InputError("a register is cut short, or holds over 1 GiB; save each job on its own")
    return StoredArray(io.BytesIO(data)).whole()
