"""A stretch of a stream as records."""

from collections.abc import Callable, Generator
from contextlib import closing

from escd._record_files.escd_export import piece_of
from escd._record_files.record_file import coalesced
from escd._transfer.blocking_archive import BlockingArchive
from escd_core.fields import Index, RecordOrTime, Spec
from escd_shared.batch import decode_layout
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb


class Stretch(Spec):
    start: RecordOrTime | None
    stop: RecordOrTime | None
    last: Index | None


def records_of(
    archive: BlockingArchive, stream: pb.Stream, wanted: range, report: Callable[[float], None]
) -> Generator[Records, None, None]:
    layout, done = decode_layout(stream), 0
    with closing(archive.batches(stream, wanted.start, wanted.stop)) as stored:
        for records in coalesced(piece_of(batch, 0).records for batch in stored):
            yield records.described(layout=layout, chosen=bool(stream.nonrandom))
            report((done := done + len(records)) / len(wanted))
