"""Our lossless export: the archive's own batches in checksummed frames. See docs/formats.md."""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from google.protobuf.message import DecodeError

from escd._record_files.piece import Piece
from escd_shared import batch as batches
from escd_shared.errors import InputError
from escd_shared.records import Shape
from escd_shared.stubs import archive_pb2 as pb

MAGIC = b"\x89ESCD\r\n\x1a"
VERSION = 1

_WORD = struct.Struct("<I")
_MAX_FRAME = 4 << 20


def write(
    file: BinaryIO, parts: Iterable[pb.Batch], stream: pb.Stream, start: int, stop: int
) -> None:
    shape = batches.decode_shape(stream.shape)
    header = {
        "stream": stream.name,
        "uuid": stream.uuid,
        "qubits": shape.qubits,
        "ensemble": shape.ensemble,
        "shots_per_setting": shape.shots_per_setting,
        "first_index": start,
        "next_index": stop,
    }
    if stream.nonrandom:
        header["chosen"] = True
    file.write(MAGIC + _WORD.pack(VERSION))
    write_frame(file, json.dumps(header).encode())
    for batch in parts:
        batches.verify(batch)
        write_frame(file, batch.SerializeToString())


def first_index(path: Path) -> int:
    with path.open("rb") as file:
        return _read_header(file)[1]


def read(path: Path) -> Iterator[Piece]:
    with path.open("rb") as file:
        shape, start, stop, chosen = _read_header(file)
        due = start
        while due < stop:
            try:
                batch = pb.Batch.FromString(read_frame(file))
            except DecodeError:
                raise InputError("the export is damaged", f"record {due}") from None
            except InputError as error:
                raise InputError(error.reason, f"record {due}") from None
            records = batches.decode(batch)
            if batch.first_index != due or records.shape != shape or due + batch.count > stop:
                raise InputError("the export is damaged: a batch is out of place", f"record {due}")
            due += batch.count
            progress = (due - start) / (stop - start)
            piece = Piece(records, progress, None, batch.started_at, batch.ended_at, batch.backend)
            yield piece.as_chosen() if chosen else piece
        if file.read(1):
            raise InputError("more follows the end of the export; exports cannot be joined")


def write_frame(file: BinaryIO, payload: bytes) -> None:
    file.write(_WORD.pack(len(payload)) + payload + _WORD.pack(zlib.crc32(payload)))


def read_frame(file: BinaryIO) -> bytes:
    size = _read_word(file)
    payload = file.read(min(size, _MAX_FRAME))
    if _read_word(file) != zlib.crc32(payload) or not 0 < size <= _MAX_FRAME:
        raise InputError("the export is damaged: a checksum does not match")
    return payload


def _read_word(file: BinaryIO) -> int:
    data = file.read(_WORD.size)
    if len(data) < _WORD.size:
        raise InputError("the export is cut short; copy or export it again")
    return int.from_bytes(data, "little")


def _read_header(file: BinaryIO) -> tuple[Shape, int, int, bool]:
    file.seek(len(MAGIC))
    if (version := _read_word(file)) != VERSION:
        raise InputError(
            f"the export has format version {version}, and this escd reads version {VERSION}; "
            "upgrade escd"
        )
    payload = read_frame(file)
    try:
        header = json.loads(payload)
        shape = Shape(header["qubits"], header["ensemble"], header["shots_per_setting"])
        return shape, int(header["first_index"]), int(header["next_index"]), "chosen" in header
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError("the export's header is damaged") from None
