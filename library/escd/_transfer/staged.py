"""A file's records, checked to the end and set aside on disk before any is sent.

What is sent is then what was checked, even if the file changes meanwhile.
"""

import hashlib
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from escd._record_files import escd_export
from escd._record_files.piece import Piece
from escd._record_files.record_file import RecordFile
from escd_shared import batch as batches
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb

_BATCHES_OF_A_SIZE, _LONG_STRETCH = 200, 500


class Staged:
    def __init__(self, file: RecordFile, spool: BinaryIO) -> None:
        self._spool = spool
        origin = f"file:{file.path.name}".encode(errors="replace").decode()
        # Hashed apart, so that the digest depends on neither the format nor the batching.
        settings, outcomes = hashlib.sha256(), hashlib.sha256()
        count, self.chosen = 0, False
        for piece in _cut_by_time(file.pieces()):
            records = piece.records
            self.layout: Layout = (
                self.layout.followed_by(records.layout) if count else records.layout
            )
            little = records.settings.dtype.newbyteorder("<")
            settings.update(records.settings.astype(little, copy=False).tobytes())
            outcomes.update(records.outcomes.tobytes())
            piece = replace(piece, backend=piece.backend or origin[: batches.MAX_LABEL_LENGTH])
            escd_export.write_frame(spool, batch_of(piece, count).SerializeToString())
            count += len(records)
            self.chosen |= records.chosen
        file.finish()
        spool.flush()
        self.shape, self.count, self.first_index = records.shape, count, file.first_index
        shape = f"{self.shape.qubits},{self.shape.ensemble},{self.shape.shots_per_setting}"
        digest = hashlib.sha256(shape.encode() + settings.digest() + outcomes.digest())
        self.job_id = f"import:{digest.hexdigest()[:32]}"

    def pieces(self, skip: int = 0) -> Iterator[Piece]:
        """All but the first `skip` records. One pass at a time."""
        self._spool.seek(0)
        end = 0
        while end < self.count:
            batch = pb.Batch.FromString(escd_export.read_frame(self._spool))
            end += batch.count
            if end > skip:
                piece = escd_export.piece_of(batch, end / self.count)
                yield replace(piece, records=piece.records[max(skip - batch.first_index, 0) :])


def _cut_by_time(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """A batch has one span of time. Short stretches share a batch, the more so in a long file."""
    done = 0
    for piece in pieces:
        records, start = piece.records, 0
        shots = records.shape.shots_per_setting
        ends = records.times.ends if records.times and records.times.dated else [len(records)]
        while start < len(records):
            least = min(done // _BATCHES_OF_A_SIZE + 1, _LONG_STRETCH)
            stop = int(ends[min(bisect_left(ends, start + least), len(ends) - 1)])
            stop += -stop % shots
            yield replace(piece, records=records[start:stop])
            start, done = stop, done + stop - start


def batch_of(piece: Piece, first_index: int, job_id: str = "") -> pb.Batch:
    times = piece.records.times
    started_at, ended_at = map(int, times.span) if times and times.dated else (0, 0)
    return batches.encode(
        piece.records,
        first_index,
        started_at=started_at,
        ended_at=ended_at,
        backend=piece.backend,
        job_id=job_id,
    )
