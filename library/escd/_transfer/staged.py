"""A file's records, checked to the end and set aside on disk before any is sent.

What is sent is then what was checked, even if the file changes meanwhile.
"""

import hashlib
from bisect import bisect_left
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from escd._audited import Audit
from escd._record_files import escd_export
from escd._record_files.record_file import RecordFile
from escd_shared import batch as batches
from escd_shared.ensembles.local import NOT_MEASURED
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb

_BATCHES_OF_A_SIZE, _LONG_STRETCH = 200, 500


class Staged:
    def __init__(self, file: RecordFile, spool: BinaryIO) -> None:
        self._spool = spool
        origin = f"file:{file.path.name}".encode(errors="replace").decode()
        # Hashed apart, so that the digest depends on neither the format nor the batching.
        settings, outcomes = hashlib.sha256(), hashlib.sha256()
        count, self.chosen, self.first_index, self.started_at = 0, False, 0, 0
        audit = None
        for piece in file.pieces():
            audit = audit or Audit(piece.shape)
            piece.require_shape(audit.shape)
            if not piece.chosen:
                audit.add(piece)
            self.first_index = max(self.first_index, piece.first_index)
            for records in _cut_by_time(_complete(piece, file), count):
                self.layout: Layout = (
                    self.layout.followed_by(records.layout) if count else records.layout
                )
                little = records.settings.dtype.newbyteorder("<")
                settings.update(records.settings.astype(little, copy=False).tobytes())
                outcomes.update(records.outcomes.tobytes())
                backend = records.backend or origin[: batches.MAX_LABEL_LENGTH]
                batch = batch_of(records.described(backend=backend), count)
                escd_export.write_frame(spool, batch.SerializeToString())
                self.started_at = self.started_at if count else batch.started_at
                count += len(records)
                self.chosen |= records.chosen
        if not (count and audit):
            raise InputError(f"{file.path}: none of its records has all its bits")
        spool.flush()
        self.fault = audit.judge()
        """Why its settings, though they were not declared to be `chosen`, cannot be random."""

        self.is_grouped = audit.is_grouped
        self.shape, self.count = records.shape, count
        shape = f"{self.shape.qubits},{self.shape.ensemble},{self.shape.shots_per_setting}"
        digest = hashlib.sha256(shape.encode() + settings.digest() + outcomes.digest())
        self.undated_id = f"import:{digest.hexdigest()[:32]}"
        # A good device may give the same shots on two days.
        self.job_id = f"{self.undated_id}:{self.started_at}" if self.started_at else self.undated_id

    def pieces(self, skip: int = 0) -> Iterator[Records]:
        """All but the first `skip` records. One pass at a time."""
        self._spool.seek(0)
        end = 0
        while end < self.count:
            batch = pb.Batch.FromString(escd_export.read_frame(self._spool))
            end += batch.count
            if end > skip:
                yield escd_export.records_of(batch)[max(skip - batch.first_index, 0) :]


def _complete(records: Records, file: RecordFile) -> Records:
    """A stream has every bit of every record."""
    if records.shape.ensemble != "local" or records.settings.max() < NOT_MEASURED:
        return records
    if file.options.circuits is None:
        raise InputError(
            f"{file.path}: some records lack bits, as where circuits differ in their shots, and a "
            "stream cannot hold those. To leave them out, pass --circuits side-by-side; if it is "
            "one circuit repeated, --circuits interleaved"
        )
    file.options.warn("records that lack bits, as where a circuit has fewer shots, were left out")
    rounds = records.settings.max(axis=1) < NOT_MEASURED
    kept = np.flatnonzero(rounds.repeat(records.shape.shots_per_setting))
    starts = None if records.boundaries is None else np.searchsorted(kept, records.boundaries)
    return records.described(
        settings=records.settings[rounds],
        outcomes=records.outcomes[kept],
        times=records.times.taken(kept) if records.times and len(kept) else None,
        boundaries=None if starts is None else np.unique(starts[starts < len(kept)]),
    )


def _cut_by_time(records: Records, done: int) -> Iterator[Records]:
    """A batch has one span of time. Short stretches share a batch, the more so in a long file."""
    start, shots = 0, records.shape.shots_per_setting
    ends = records.times.ends if records.times and records.times.dated else [len(records)]
    while start < len(records):
        least = min((done + start) // _BATCHES_OF_A_SIZE + 1, _LONG_STRETCH)
        stop = int(ends[min(bisect_left(ends, start + least), len(ends) - 1)])
        stop += -stop % shots
        yield records[start:stop]
        start = stop


def span_of(records: Records) -> tuple[int, int]:
    """When they began and ended, as a batch has it: zeros if they have no dates."""
    start, end = records.times.span if records.times and records.times.dated else (0, 0)
    return int(start), int(end)


def batch_of(records: Records, first_index: int, job_id: str = "") -> pb.Batch:
    started_at, ended_at = span_of(records)
    return batches.encode(
        records,
        first_index,
        started_at=started_at,
        ended_at=ended_at,
        backend=records.backend,
        job_id=job_id,
    )
