"""Appending a job's records exactly once. The lab counts how many it has under each job id."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import grpc

from escd._record_files.piece import Piece
from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.staged import batch_of
from escd_shared.client import ArchiveError
from escd_shared.layout import Layout

_MAX_CONFLICTS = 50


def append_job(
    archive: BlockingArchive,
    name: str,
    job_id: str,
    pieces: Callable[[int], Iterable[Piece]],
    layout: Layout,
    **options: Any,
) -> Iterator[tuple[int, int]]:
    """Yields how many of the job's records are stored, and how many of them this call added.

    `pieces` gives the job's records after the first so many. `options` are those of an append.
    """
    added = conflicts = 0
    while True:
        found = archive.find(name, job_id)
        stored, index = (found.job_records, found.stream.next_index) if found else (0, 0)
        yield stored, added
        try:
            for piece in pieces(stored):
                batch = batch_of(piece, index, job_id)
                reply = archive.append(name, batch, layout=layout, **options)
                added += 0 if reply.duplicate else batch.count
                stored, index, conflicts = stored + batch.count, index + batch.count, 0
                # The lab has it now, and a wide stream's is larger than a batch.
                layout = Layout(readout_flips=layout.readout_flips)
                yield stored, added
        except ArchiveError as error:
            # Another producer wrote first; the lab knows how far this job has come.
            conflicts += 1
            if error.code != grpc.StatusCode.ABORTED or conflicts > _MAX_CONFLICTS:
                raise
        else:
            return
