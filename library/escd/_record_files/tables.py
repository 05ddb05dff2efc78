"""A table of any kind, from text or from JSON. Its rows are read once."""

from collections.abc import Iterable

from escd._record_files import count_table, shot_table, value_table
from escd._record_files.cells import Header, Rows, rows_in
from escd._record_files.column_names import count_column
from escd._record_files.file import File
from escd._record_files.row_marks import Marking, jobs_of_rows
from escd._record_files.shelf import Shelved
from escd._record_files.text_blocks import whole_lines
from escd._record_files.value_table import Readings
from escd._shots.jobs import Job, joined, streamed


def of_text(file: File, header: Header) -> list[Job] | Readings:
    blocks = whole_lines(file, skip=header.line, quoted=header.delimiter is not None)
    rows = filter(None, (rows_in(block, header) for block in blocks))
    if header.kind == "values":
        return value_table.read(header.names, rows, file.options)
    return jobs_of(header, rows, file)


def jobs_of(header: Header, blocks: Iterable[Rows], file: File) -> list[Job]:
    options, entries = file.options, None
    if header.kind == "counts":
        names, blocks = count_table.lengthened(header.names, blocks)
        header = Header("strings", names)
        entries = [line for rows in blocks for line in rows.lines.tolist()]
    read = shot_table.of_qubit_columns if header.kind == "qubits" else shot_table.of_strings
    count = count_column(header.names, [[]] * len(header.names))
    if marking := Marking(header.names):
        blocks = marking.of(blocks)
    if count is None:
        parts = read(header, blocks, options)
    else:
        parts = iter(circuits := list(read(header, blocks := list(blocks), options)))
        totals = [each for rows in blocks for each in rows.each(count, count_table.count_of)]
        marks = marking.marks(options)
        if totals and (jobs := count_table.jobs_of(joined(circuits), totals, marks, entries)):
            return jobs
    if not marking:
        return streamed(parts)
    shelved = Shelved(file, parts)
    return jobs_of_rows(shelved, marking.marks(options), options) if shelved.count else []
