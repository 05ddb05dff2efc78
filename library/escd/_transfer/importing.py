"""Appending a file's or a draw's records to a stream, exactly once.

The lab counts how many it has under each job id.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any

import grpc
import numpy as np

from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.staged import Staged, batch_of, span_of
from escd_shared import batch as batches
from escd_shared.client import NOT_RANDOM, ArchiveError
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb

_MIN_COINCIDENCES = 64
"""Records that agree in fewer unpredictable choices than this could do so by chance."""

_MAX_CONFLICTS = 50

_SHOWN_RANDOM = 1000
"""A stream that has passed the audit for so many rounds is not marked without being asked."""


def append_job(
    archive: BlockingArchive,
    name: str,
    job_id: str,
    pieces: Callable[[int], Iterable[Records]],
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


def append_missing(
    archive: BlockingArchive,
    name: str,
    staged: Staged,
    *,
    allow_nonrandom: bool,
    report: Callable[[float], None],
) -> int:
    """Append those of the records that the stream lacks, and return how many they were."""
    found = archive.find(name, job_id := staged.job_id)
    # The stream may have these shots from a file with no dates, unless they were measured since.
    older = found and not found.job_records and 0 < staged.started_at <= found.stream.last_record_at
    if older and (undated := archive.find(name, staged.undated_id)) and undated.job_records:
        found, job_id = undated, staged.undated_id
    if found is not None and not found.job_records:
        if (shape := batches.decode_shape(found.stream.shape)) != staged.shape:
            raise InputError(
                f"the stream {name} has {shape}, but the file has {staged.shape}; "
                "import it into another stream"
            )
        if _holds_already(archive, found.stream, staged):
            return 0
    # Jobs that are imported one by one may take some rounds to show that they are not random.
    is_random = found and not found.stream.nonrandom and _rounds(found.stream) >= _SHOWN_RANDOM
    is_free = allow_nonrandom or not is_random
    if staged.fault and not is_free:
        raise InputError(
            f"{staged.fault}. The settings of {name} have been random so far; import these into "
            "another stream, or pass --allow-nonrandom"
        )
    chosen = staged.chosen or bool(staged.fault) or (staged.is_grouped and not is_random)
    options: dict[str, Any] = {"allow_nonrandom": is_free, "chosen_settings": chosen}
    stored = added = 0
    try:
        for counts in append_job(archive, name, job_id, staged.pieces, staged.layout, **options):
            stored, added = counts
            report(stored / staged.count)
        archive.finish(name, "imported")
    except ArchiveError as error:
        raise _explained(error, stored, staged.count) from None
    return added


def _rounds(stream: pb.Stream) -> int:
    return stream.next_index // stream.shape.shots_per_setting


def _explained(error: ArchiveError, done: int, count: int) -> ArchiveError:
    message = str(error).rstrip(".")
    if error.cause == NOT_RANDOM:
        message = f"together with the stream's earlier records, {message} (--allow-nonrandom)"
    if done or error.is_transient:
        message += (
            f". At least {done} of the file's {count} records are stored; "
            "running the import again adds only the rest"
        )
    return ArchiveError(error.code, message)


def _holds_already(archive: BlockingArchive, stream: pb.Stream, staged: Staged) -> bool:
    """Whether the stream has all the records at their own indices, as an export's source does.

    It has only the first of them if the file has grown since it was imported, and that is refused.
    """
    start = staged.first_index
    stop = min(stream.next_index, start + staged.count)
    if not stream.first_index <= start < stop:
        return False
    try:
        same, coincidences = _equal_records(archive, stream, staged, stop)
    except ArchiveError as error:
        # A token that may append need not be one that may read.
        if error.code == grpc.StatusCode.PERMISSION_DENIED:
            return False
        raise
    if coincidences < _MIN_COINCIDENCES:
        return False
    if same < staged.count:
        raise InputError(
            f"the stream {stream.name} already holds the first {same} of these {staged.count} "
            f"records; to add only the rest, pass --start {start + same}"
        )
    return True


def _equal_records(
    archive: BlockingArchive, stream: pb.Stream, staged: Staged, stop: int
) -> tuple[int, int]:
    """How many records agree, and in how many unpredictable choices.

    Counted in the stream's whole batches, so that chance adds no record at the end.
    """
    ours = staged.pieces()
    pending, same, coincidences = next(ours), 0, 0
    with closing(archive.batches(stream, staged.first_index, stop)) as stored:
        for batch in stored:
            while len(pending) < batch.count:
                pending = Records.concatenate([pending, next(ours)])
            if (records := pending[: batch.count]) != batches.decode(batch):
                break
            started_at, ended_at = span_of(records)
            if ended_at and (started_at > batch.ended_at or ended_at < batch.started_at):
                break
            # Chosen settings agree anyway, and so may the outcomes of a good device.
            changes = np.diff(records.outcomes, axis=0).any(axis=1).sum()
            coincidences += changes if staged.chosen else records.rounds * records.shape.qubits
            pending, same = pending[batch.count :], same + batch.count
    return same, coincidences
