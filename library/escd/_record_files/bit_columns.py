"""A table with a shot a row and a column for each qubit. Other columns may stand beside them."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from escd._record_files import row_marks
from escd._record_files.bit_rows import COMMENT, regular_rows
from escd._record_files.column_header import BIT, Header, says_nothing_of_qubits
from escd._record_files.count_columns import SAMPLE_ROWS, count_column
from escd._record_files.csv_table import columns_named
from escd._record_files.piece import Contents, Options, Piece, fixed_piece
from escd._record_files.text_blocks import Block, whole_lines
from escd._shots import characters
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout


def read(path: Path, header: Header, options: Options) -> Contents:
    numbers = [number for number in header.qubits.values() if number is not None]
    detectors = all(header.names[at].lower().startswith("d") for at in header.qubits if numbers)
    layout = Layout(detectors=bool(numbers) and detectors and numbers == list(range(len(numbers))))
    if not numbers:
        options.note(
            "each cell of a row was taken to be a qubit, with qubit 0 first. If they are one-bit "
            "registers as Qiskit prints them, last first, remove the blanks between them"
        )
    elif numbers != list(range(len(numbers))):
        layout = Layout(physical_qubits=tuple(numbers))
        listed = excerpt(", ".join(header.names[at] for at in header.qubits))
        options.note(f"its columns {listed} are qubits 0, 1 and so on of the records")
    contents = Contents("columns of bits", _pieces(path, header, layout, options), takes_order=True)
    if header.delimiter is None:
        return contents
    with closing(_rows(path, header)) as rows:
        _check_other_columns(header, [cells for _, cells in islice(rows, SAMPLE_ROWS)])
    marks = row_marks.read(header.names, _rows(path, header), options)
    return row_marks.applied(contents, marks, options)


def _check_other_columns(header: Header, sample: Sequence[Sequence[str]]) -> None:
    others = [at for at in range(len(header.names)) if at not in header.qubits]
    names = [header.names[at] for at in others]
    count = count_column(names, [[row[at] for at in others] for row in sample])
    if ignored := columns_named(names, "basis") + ([] if count is None else [count]):
        raise InputError(
            f"the column {excerpt(names[ignored[0] or 0])} needs a row's bits as one string, in a "
            "column named bits",
            f"line {header.line}",
        )
    for at, name in zip(others, names, strict=True):
        bits = all(BIT.fullmatch(row[at]) or re.fullmatch("[01]+", row[at]) for row in sample)
        if bits and sample and not says_nothing_of_qubits(name):
            raise InputError(
                f"the column {excerpt(name)} holds bits, but may not be a qubit; name it like the "
                "others, or remove it",
                f"line {header.line}",
            )


def _rows(path: Path, header: Header) -> Generator[tuple[str, list[str]], None, None]:
    for block in whole_lines(path, skip=header.line, quoted=True):
        yield from ((f"line {line}", cells) for line, cells in header.cells(block))


def _pieces(path: Path, header: Header, layout: Layout, options: Options) -> Iterator[Piece]:
    columns, plain = list(header.qubits), header.delimiter is None
    for block in whole_lines(path, skip=header.line, quoted=not plain):
        if plain and (bits := regular_rows(block.text, len(columns), step=2)) is not None:
            bits, lines = bits[:, columns], block.line + np.arange(len(bits))
        elif rows := {n: _bits(header, cells, block, n) for n, cells in header.cells(block)}:
            bits = characters.bit_codes(characters.table(list(rows.values())))
            lines = np.array(list(rows))
        else:
            continue
        yield fixed_piece(bits, options, block.progress, lines, layout)


def _bits(header: Header, cells: list[str], block: Block, line: int) -> str:
    width = len(header.names) or len(header.qubits)
    if len(cells) < width:
        # Where any mark parts two cells, an empty one was passed over.
        text = COMMENT.sub("", block.text.split("\n")[line - block.line])
        spread = [cell.strip(' "') for cell in re.split("[,;|\t]", text)]
        cells = spread if len(spread) == width else cells
    if len(cells) < width or any(cells[width:]):
        raise InputError(f"the row has {len(cells)} cells, and not {width}", f"line {line}")
    own = [cells[at] for at in header.qubits]
    if len(bits := "".join(own)) == len(own) and all(own) and not bits.strip("01"):
        return bits
    for at in header.qubits:
        if not BIT.fullmatch(cells[at]):
            column = excerpt(header.names[at]) if header.names else f"{at + 1} (qubit {at})"
            found = excerpt(cells[at]) if cells[at] else "an empty cell"
            raise InputError(f"a bit is 0 or 1, not {found}, in column {column}", f"line {line}")
    return "".join("1" if cell[0] in "1tT" else "0" for cell in own)
