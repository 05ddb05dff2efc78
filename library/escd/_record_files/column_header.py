"""Which columns of a table are qubits, going by its header, or by its rows if it has none."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from escd._record_files import row_marks
from escd._record_files.bit_rows import COMMENT, cells_of
from escd._record_files.csv_table import csv_reader
from escd._record_files.text_blocks import Block, first_lines
from escd._record_files.time_column import rank_of
from escd_shared.errors import InputError, excerpt

BIT = re.compile(r"[01]([.,]0*)?([eE]\+?0+)?|(?i:true|false)")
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
    lines = first_lines(head)
    named: Header | None = None
    above: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines):
        named = _header(line[:300_000], number + 1) or named
        below = "".join(lines[number + 1 : number + 2])
        shot = all(map(BIT.fullmatch, cells_of(below)))
        if named and _fits(named, below) and (shot or not _header(below, 0)):
            return named
        if not (cells := cells_of(line)):
            continue
        if len(cells) > 1 and all(map(BIT.fullmatch, cells)):
            return _unnamed(number, above, [each for each in map(cells_of, lines[number:]) if each])
        if not "".join(cells).strip("01"):
            return None
        above.append((number, cells))
    # A header with nothing below it is told that it has no records.
    return named if named and above and above[-1][0] + 1 == named.line else None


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
    if names[0] and all(map(BIT.fullmatch, cells_of(text))):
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
    return len(qubits) > (2 if bare else 1) or all(map(says_nothing_of_qubits, others))


def says_nothing_of_qubits(name: str) -> bool:
    labels = any(row_marks.label_columns([name]))
    return labels or rank_of(name) is not None or _OF_A_ROW.fullmatch(name) is not None


def _fits(header: Header, line: str) -> bool:
    """Whether it is a row under this header, though perhaps one with a bad cell."""
    try:
        _, cells = next(header.cells(Block(line, 0, 0)), (0, []))
    except InputError:
        return False
    if header.delimiter is None:
        return abs(len(cells) - len(header.names)) < 2 and any(map(BIT.fullmatch, cells))
    if not cells or any(cells[len(header.names) :]):
        return False
    bits = [BIT.fullmatch(cells[at]) is not None for at in header.qubits]
    # A title that a spreadsheet has padded has no names above most of the values.
    unnamed = [cell for name, cell in zip(header.names[1:], cells[1:], strict=False) if not name]
    indexed = header.names[0] or cells[0] or not all(map(BIT.fullmatch, header.names[1:]))
    return 2 * sum(bits) >= len(bits) and not any(map(BIT.fullmatch, unnamed)) and bool(indexed)


def _unnamed(
    first: int, above: Sequence[tuple[int, list[str]]], rows: Sequence[list[str]]
) -> Header | None:
    """The lines above the bits are titles, unless they could be a header or damaged rows."""
    whole = Counter(len(row) for row in rows if all(map(BIT.fullmatch, row)))
    numeric = sum(all(map(str.isdecimal, cells)) and len(cells) > 1 for _, cells in above)
    if 2 * whole.total() < len(rows) + numeric:
        return None
    width = max(whole, key=lambda size: (whole[size], size))
    for number, cells in reversed(above):
        bits = sum(re.sub(r"^\D*", "", cell) in ("0", "1") for cell in cells)
        if len(cells) != width and bits < 2:
            break
        if not any(map(BIT.fullmatch, cells)):
            raise InputError(
                f"the columns {excerpt(', '.join(cells))} may not be qubits 0, 1, 2 and so on; "
                "name those that are qubits q0, q1, q2",
                f"line {number + 1}",
            )
        first = number
    return Header(first, [], dict.fromkeys(range(width)))
