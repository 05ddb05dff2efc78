"""Reading a stretch of a stream, as records or into a file."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from escd._record_files import escd_export, pennylane_arrays, shot_table
from escd._record_files.record_file import coalesced
from escd._shots.records import Records
from escd._transfer.atomic_write import atomic_write
from escd._transfer.blocking_archive import BlockingArchive
from escd_core.fields import Index, RecordOrTime, Spec
from escd_shared import batch as batches
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb

_MISLEADING_ENDINGS = (".gz", ".json", ".npy", ".parquet", ".tsv", ".txt", ".xls", ".xlsx", ".zip")


class Stretch(Spec):
    start: RecordOrTime | None
    stop: RecordOrTime | None
    last: Index | None


def records_of(
    archive: BlockingArchive, stream: pb.Stream, wanted: range, report: Callable[[float], None]
) -> Generator[Records, None, None]:
    layout, index = batches.decode_layout(stream), wanted.start
    with closing(archive.batches(stream, wanted.start, wanted.stop)) as stored:
        for part in coalesced(map(escd_export.records_of, stored)):
            yield Records.of(part, index).described(layout=layout, chosen=bool(stream.nonrandom))
            index += len(part)
            report((index - wanted.start) / len(wanted))


def format_for(path: Path) -> str:
    ending = path.suffix.lower()
    if ending in _MISLEADING_ENDINGS:
        raise InputError(
            f"exports are not written as {ending}; end the name in .escd, .csv or .npz, "
            "or pass --format"
        )
    return ending[1:] if ending in (".csv", ".npz") else "escd"


def checked_range(stream: pb.Stream, start: int | None, stop: int | None) -> range:
    """By default, all that the stream holds now."""
    first, end, shots = stream.first_index, stream.next_index, stream.shape.shots_per_setting
    if first == end:
        raise InputError(f"the stream {stream.name} holds no records")
    start, stop = first if start is None else start, end if stop is None else stop
    if not first <= start < stop <= end:
        raise InputError(
            f"the stream {stream.name} holds records {first} to {end - 1}, "
            f"so {first} <= --start < --stop <= {end} must hold"
        )
    if start % shots or stop % shots:
        raise InputError(f"--start and --stop must fall between rounds of {shots} records")
    return range(start, stop)


def export(
    archive: BlockingArchive,
    stream: pb.Stream,
    wanted: range,
    path: Path,
    file_format: str,
    report: Callable[[float], None],
) -> list[str]:
    """Returns warnings of what the format does not hold."""
    shape, layout = batches.decode_shape(stream.shape), batches.decode_layout(stream)
    if shape.ensemble != "local" and file_format != "escd":
        raise InputError(
            f"{stream.name} has {shape.ensemble} records, whose Cliffords do not fit the "
            f"{file_format} format; export it to an .escd file"
        )

    def reported(stored: Iterator[pb.Batch]) -> Iterator[pb.Batch]:
        for batch in stored:
            yield batch
            report((batch.first_index + batch.count - wanted.start) / len(wanted))

    with (
        atomic_write(path) as file,
        closing(archive.batches(stream, wanted.start, wanted.stop)) as stored,
    ):
        if file_format == "csv":
            shot_table.write(file, map(batches.decode, reported(stored)))
        elif file_format == "npz":
            chosen = bool(stream.nonrandom)
            parts = (replace(batches.decode(each), chosen=chosen) for each in reported(stored))
            pennylane_arrays.write(file, parts, shape, len(wanted))
        else:
            escd_export.write(file, reported(stored), stream, wanted.start, wanted.stop, layout)
            return []
    warnings = []
    if (shots := shape.shots_per_setting) > 1:
        warnings.append(
            f"{file_format} does not record rounds; read this file with --shots-per-setting {shots}"
        )
    if lost := ", ".join(name.replace("_", " ") for name, fact in layout.known().items() if fact):
        warnings.append(f"{file_format} does not record the stream's {lost}; the escd format does")
    if file_format == "csv" and stream.nonrandom:
        warnings.append(
            "csv cannot mark settings as chosen; import it with --bases or --allow-nonrandom"
        )
    return warnings
