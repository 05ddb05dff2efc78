"""Our lossless export: batches in checksummed frames. See docs/reference/formats.md."""

import json
import struct
import zlib
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from google.protobuf.message import DecodeError

from escd._record_files.file import File
from escd._shots.jobs import Circuit, Job, Shots
from escd_shared import batch as batches
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.times import Times

MAGIC = b"\x89ESCD\r\n\x1a"
VERSION = 1

_WORD = struct.Struct("<I")
_MAX_FRAME = 4 << 20


def write(
    file: BinaryIO,
    parts: Iterable[pb.Batch],
    stream: pb.Stream,
    start: int,
    stop: int,
    layout: Layout = Layout(),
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
    write_frame(file, json.dumps(header | layout.known()).encode())
    for batch in parts:
        batches.verify(batch)
        write_frame(file, batch.SerializeToString())


def jobs(file: File) -> list[Job]:
    with file.path.open("rb") as opened:
        first_index = _read_header(opened)[1]
    with closing(read(file.path)) as parts:
        times = next((each.times for each in parts), None)
    span = (times.started[0], times.started[0]) if times else None
    circuit = Circuit(map(Shots.of, read(file.path, file.report)), span=span)
    return [Job([circuit], first_index=first_index)]


def records_of(batch: pb.Batch) -> Records:
    records = batches.decode(batch).described(backend=batch.backend)
    if not batch.ended_at:
        return records
    span = np.array([[batch.started_at or batch.ended_at], [batch.ended_at]], "M8[ns]")
    return records.described(times=Times(np.array([batch.count]), *span))


def read(
    path: Path, report: Callable[[float], None] = lambda _share: None
) -> Generator[Records, None, None]:
    with path.open("rb") as file:
        shape, start, stop, described = _read_header(file)
        due = start
        while due < stop:
            try:
                batch = pb.Batch.FromString(read_frame(file))
            except DecodeError:
                raise InputError("the export is damaged", f"record {due}") from None
            except InputError as error:
                raise InputError(error.reason, f"record {due}") from None
            records = records_of(batch)
            if batch.first_index != due or records.shape != shape or due + batch.count > stop:
                raise InputError("the export is damaged: a batch is out of place", f"record {due}")
            due += batch.count
            yield records.described(**described)
            report((due - start) / (stop - start))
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


def _read_header(file: BinaryIO) -> tuple[Shape, int, int, dict[str, Any]]:
    """The shape, the range of records, and what holds for all of them."""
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
        known = {each.name: header[each.name] for each in fields(Layout) if each.name in header}
        described = {"chosen": "chosen" in header, "layout": Layout.checked(shape.qubits, **known)}
        return shape, int(header["first_index"]), int(header["next_index"]), described
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError("the export's header is damaged") from None
