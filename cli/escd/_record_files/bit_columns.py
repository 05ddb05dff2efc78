"""A table with a shot a row and a column for each qubit. Other columns may stand beside them."""

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from escd._record_files import row_marks
from escd._record_files.bit_rows import COMMENT, TITLE_LINES, cells_of, regular_rows
from escd._record_files.count_columns import count_column
from escd._record_files.csv_table import columns_named, csv_reader
from escd._record_files.piece import Contents, Options, Piece, fixed_piece
from escd._record_files.text_blocks import Block, whole_lines
from escd._record_files.time_column import rank_of
from escd_shared import characters
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout

_SAMPLE_ROWS = 2000
_BIT = re.compile(r"[01]([.,]0*)?([eE]\+?0+)?|(?i:true|false)")
_NUMBERED = re.compile(r"(\D*?)[ _\[]?([0-9]{1,9})\]?")
_OF_A_QUBIT = re.compile("q|qb|qubit|b|bit|c|clbit|m|meas|d|det|detector", re.IGNORECASE)
_OF_A_ROW = re.compile(r"|unnamed: [0-9]+|(shot|row)?[ _]?(id|idx|index|no|number)?", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    line: int
    """How many lines lie above the first row."""

    names: Sequence[str]
    qubits: dict[int, int | None]
    """The column of each qubit in turn, and the number in its name."""

    delimiter: str | None = None
    """Only if there are other columns. Else any blank or mark parts two cells."""

    def cells(self, block: Block) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells, but for empty rows, comments and the header again."""
        if self.delimiter is None:
            rows = enumerate(map(cells_of, block.text.split("\n")), block.line)
            yield from (row for row in rows if row[1] and row[1] != self.names)
            return
        reader, line = csv_reader(block.text, self.delimiter), block.line
        try:
            for written in reader:
                cells = [cell.strip(" \t\xa0\u200b\ufeff\x1a\udca0'") for cell in written]
                if any(cells) and not COMMENT.match(cells[0]) and cells != self.names:
                    if any(cell.count(self.delimiter) > 1 and "\n" in cell for cell in cells):
                        raise csv.Error
                    yield line, cells + [""] * (len(self.names) - len(cells))
                line = block.line + reader.line_num
        except csv.Error:
            raise InputError(
                "a cell is too long, or its quote is not closed", f"line {line}"
            ) from None


def find_header(head: str) -> Header | None:
    """A table with no header gets one with no names."""
    lines = head.split("\n", TITLE_LINES)[:TITLE_LINES]
    named: Header | None = None
    above: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines):
        named = _header(line[:300_000], number + 1) or named
        below = "".join(lines[number + 1 : number + 2])
        shot = all(map(_BIT.fullmatch, cells_of(below)))
        if named and _fits(named, below) and (shot or not _header(below, 0)):
            return named
        if not (cells := cells_of(line)):
            continue
        if len(cells) > 1 and all(map(_BIT.fullmatch, cells)):
            return _unnamed(number, above, [each for each in map(cells_of, lines[number:]) if each])
        if not "".join(cells).strip("01"):
            return None
        above.append((number, cells))
    # A header with nothing below it is told that it has no records.
    return named if named and above and above[-1][0] + 1 == named.line else None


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
        _check_other_columns(header, [cells for _, cells in islice(rows, _SAMPLE_ROWS)])
    marks = row_marks.read(header.names, _rows(path, header), options)
    return row_marks.applied(contents, marks, options)


def _header(line: str, number: int) -> Header | None:
    """NumPy writes a header as a comment."""
    text = line.strip(" \ufeff").removeprefix("# ")
    delimiter = next((mark for mark in "\t;|," if mark in text), " ")
    try:
        names = [name.strip(" \xa0'") for name in next(iter(csv_reader(text, delimiter)), [])]
    except csv.Error:
        return None
    found = {at: match for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    qubits = {at: int(m[2]) for at, m in found.items() if not _OF_A_ROW.fullmatch(names[at])}
    known = {at: n for at, n in qubits.items() if _OF_A_QUBIT.fullmatch(found[at][1])}
    # Numbers that count from 0 are taken for qubits', whatever stands before them.
    qubits = qubits if list(qubits.values()) == list(range(len(qubits))) else known
    numbers, others = list(qubits.values()), [n for at, n in enumerate(names) if at not in qubits]
    if len(names) < 2 or not numbers or len(set(numbers)) < len(numbers):
        return None
    # "0,1" is a shot, unless pandas' unnamed index or a name stands before it.
    if names[0] and all(map(_BIT.fullmatch, cells_of(text))):
        return None
    if not known and not _suffice(names, qubits):
        return None
    if sorted(numbers) == list(range(len(numbers))):
        qubits = dict(sorted(qubits.items(), key=lambda item: item[1]))
    return Header(number, names, dict(qubits), delimiter if others else None)


def _suffice(names: Sequence[str], qubits: dict[int, int]) -> bool:
    """Bare numbers make a header if they go past 1, or if the other names are well known."""
    bare = all(names[at].isdecimal() for at in qubits)
    others = (name for at, name in enumerate(names) if at not in qubits)
    return len(qubits) > (2 if bare else 1) or all(map(_says_nothing_of_qubits, others))


def _says_nothing_of_qubits(name: str) -> bool:
    labels = any(row_marks.label_columns([name]))
    return labels or rank_of(name) is not None or _OF_A_ROW.fullmatch(name) is not None


def _fits(header: Header, line: str) -> bool:
    """Whether it is a row under this header, though perhaps one with a bad cell."""
    try:
        _, cells = next(header.cells(Block(line, 0, 0)), (0, []))
    except InputError:
        return False
    if header.delimiter is None:
        return abs(len(cells) - len(header.names)) < 2 and any(map(_BIT.fullmatch, cells))
    if not cells or any(cells[len(header.names) :]):
        return False
    bits = [_BIT.fullmatch(cells[at]) is not None for at in header.qubits]
    # A title that a spreadsheet has padded has no names above most of the values.
    unnamed = [cell for name, cell in zip(header.names[1:], cells[1:], strict=False) if not name]
    indexed = header.names[0] or cells[0] or not all(map(_BIT.fullmatch, header.names[1:]))
    return 2 * sum(bits) >= len(bits) and not any(map(_BIT.fullmatch, unnamed)) and bool(indexed)


def _unnamed(
    first: int, above: Sequence[tuple[int, list[str]]], rows: Sequence[list[str]]
) -> Header | None:
    """The lines above the bits are titles, unless they could be a header or damaged rows."""
    whole = Counter(len(row) for row in rows if all(map(_BIT.fullmatch, row)))
    numeric = sum(all(map(str.isdecimal, cells)) and len(cells) > 1 for _, cells in above)
    if 2 * whole.total() < len(rows) + numeric:
        return None
    width = max(whole, key=lambda size: (whole[size], size))
    for number, cells in reversed(above):
        bits = sum(re.sub(r"^\D*", "", cell) in ("0", "1") for cell in cells)
        if len(cells) != width and bits < 2:
            break
        if not any(map(_BIT.fullmatch, cells)):
            raise InputError(
                f"the columns {excerpt(', '.join(cells))} may not be qubits 0, 1, 2 and so on; "
                "name those that are qubits q0, q1, q2",
                f"line {number + 1}",
            )
        first = number
    return Header(first, [], dict.fromkeys(range(width)))


def _check_other_columns(header: Header, sample: Sequence[Sequence[str]]) -> None:
    others = [at for at in range(len(header.names)) if at not in header.qubits]
    names = [header.names[at] for at in others]
    count = count_column(names, [[row[at] for at in others] for row in sample])
    if ignored := columns_named(names, "basis") + [count] * (count is not None):
        raise InputError(
            f"the column {excerpt(names[ignored[0] or 0])} needs a row's bits as one string, in a "
            "column named bits",
            f"line {header.line}",
        )
    for at, name in zip(others, names, strict=True):
        bits = all(_BIT.fullmatch(row[at]) or re.fullmatch("[01]+", row[at]) for row in sample)
        if bits and sample and not _says_nothing_of_qubits(name):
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
        if not _BIT.fullmatch(cells[at]):
            column = excerpt(header.names[at]) if header.names else f"{at + 1} (qubit {at})"
            found = excerpt(cells[at]) if cells[at] else "an empty cell"
            raise InputError(f"a bit is 0 or 1, not {found}, in column {column}", f"line {line}")
    return "".join("1" if cell[0] in "1tT" else "0" for cell in own)
