"""A segment is the stored form of consecutive batches: one row of the database.

Each batch is framed by its length and a CRC-32 (4 bytes each, little-endian), so joining two
segments is joining their bytes. Unlike a batch's own checksum, this one also covers provenance.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator

from escd_shared.stubs import archive_pb2 as pb

_FRAME = struct.Struct("<II")


def pack(batches: Iterable[pb.Batch]) -> bytes:
    messages = (batch.SerializeToString() for batch in batches)
    return b"".join(_FRAME.pack(len(each), zlib.crc32(each)) + each for each in messages)


def intact_batches(segment: object) -> Iterator[pb.Batch]:
    """The batches that pass their check. The reader notices the others as a gap."""
    if not isinstance(segment, bytes):
        return
    view, start = memoryview(segment), _FRAME.size
    while start < len(view):
        length, checksum = _FRAME.unpack_from(view, start - _FRAME.size)
        message = view[start : start + length]
        if length and zlib.crc32(message) == checksum:
            yield pb.Batch.FromString(bytes(message))
        start += length + _FRAME.size
