"""A table of any kind, from text or from JSON. Its rows are read once."""

from collections.abc import Iterable
from itertools import chain

from escd._record_files import column_names as named
from escd._record_files import count_table, shot_table, value_table
from escd._record_files.cells import Header, Rows, rows_in
from escd._record_files.file import File
from escd._record_files.row_marks import Marking, jobs_of_rows
from escd._record_files.shelf import Shelved
from escd._record_files.spreadsheet_damage import plain
from escd._record_files.text_blocks import whole_lines
from escd._record_files.value_table import Readings
from escd._shots.characters import is_hexadecimal
from escd._shots.jobs import Job, Shots, joined, streamed


def of_text(file: File, header: Header) -> list[Job] | Readings:
    blocks = whole_lines(file, skip=header.line, quoted=header.delimiter is not None)
    rows = filter(None, (rows_in(block, header) for block in blocks))
    if header.kind == "values":
        return value_table.read(header.names, rows, file.options)
    if len(header.names) == 1 or not any(map(_may_mark_or_count, header.names)):
        return streamed(_lazily(header, rows, file))
    return jobs_of(header, rows, file)


def _may_mark_or_count(name: str) -> bool:
    return not named.columns_like([name], "bas[ie]s|bits|bitstrings?|q|qubit|d|")


def _lazily(header: Header, blocks: Iterable[Rows], file: File) -> Iterable[Shots]:
    """So that a folder's files are opened one at a time."""
    for job in jobs_of(header, blocks, file):
        yield from job.circuits[0].parts


def jobs_of(header: Header, blocks: Iterable[Rows], file: File) -> list[Job]:
    options, entries = file.options, None
    if header.kind == "counts":
        names, blocks = count_table.lengthened(header.names, blocks)
        header = Header("strings", names)
        entries = [line for rows in blocks for line in rows.lines.tolist()]
    if (first := next(rest := iter(blocks), None)) is None:
        return []
    parts: Iterable[Shots]
    marking, count = Marking(header.names), None
    blocks = marking.of(chain([first], rest)) if marking else chain([first], rest)
    if header.kind == "qubits":
        parts = shot_table.of_qubit_columns(header, blocks, options)
    else:
        at, numbers = named.column_named(header.names, "bits") or 0, []
        count = named.count_column(header.names, first.columns) if first.columns else None
        if is_numbers := bool(first.columns) and is_hexadecimal(plain(first.columns[at][0])):
            blocks = list(blocks)
            cells = {plain(cell) for rows in blocks if rows.columns for cell in rows.columns[at]}
            numbers = list(filter(is_hexadecimal, cells))
        blocks = blocks if is_numbers or count is None else list(blocks)
        parts = map(shot_table.Strings(header, options, numbers), blocks)
    if count is not None:
        totals = [each for rows in blocks for each in rows.each(count, count_table.count_of)]
        parts = [joined(list(parts))]
        if jobs := count_table.jobs_of(parts[0], totals, marking.marks(options), entries):
            return jobs
    if not marking:
        return streamed(parts)
    return jobs_of_rows(Shelved(file, parts), marking.marks(options), options)
