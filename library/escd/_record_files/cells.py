"""A table's cells, a block of rows at a time and column by column."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np

from escd._record_files.column_names import qubit_columns
from escd._record_files.text_blocks import Block
from escd._shots import characters
from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError

BIT = re.compile(r"[01]([.,]0*)?([eE]\+?0+)?|(?i:true|false)")
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # and not a spreadsheet's error

_LOOSE_CELL = re.compile(r"[^\s,;|\"'\[\]\u200b\ufeff\x1a\udca0]+")
_PADDING = " \t\xa0\u200b\ufeff\x1a\udca0'"

Value = TypeVar("Value")


@dataclass(frozen=True)
class Header:
    kind: Literal["strings", "qubits", "counts", "values"]
    """A row has a bitstring; a bit for each qubit; all of a circuit's counts; or readings."""

    names: Sequence[str]
    line: int = 0
    """How many lines lie above the first row."""

    delimiter: str | None = None
    """If None, any blank or mark parts two cells."""

    is_written: bool = True


@dataclass(frozen=True)
class Rows:
    lines: Integers
    columns: Sequence[Sequence[Any]]
    noun: str = "line"
    is_cut: bool = False
    """The last row has no line end."""

    digits: Bytes | None = None
    """In place of the columns, if the rows are nothing but bits."""

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def each(self, column: int, read: Callable[[Any], Value]) -> list[Value]:
        """Equal cells are read once, and an error names its line."""
        cells, found = self.columns[column], {}
        for cell in dict.fromkeys(cells):
            try:
                found[cell] = read(cell)
            except InputError as error:
                raise InputError(error.reason, self.place(cells.index(cell))) from None
        return list(map(found.__getitem__, cells))


def loose_cells(line: str) -> list[str]:
    return _LOOSE_CELL.findall(COMMENT.sub("", line))


def rows_in(block: Block, header: Header) -> Rows | None:
    """None if it has only empty rows, comments and the header again."""
    if (digits := _digits(block.text, header)) is not None:
        return Rows(block.line + np.arange(len(digits)), [], digits=digits)
    if columns := _regular_columns(block.text, header):
        return Rows(block.line + np.arange(len(columns[0])), columns)
    rows, width = dict(each_row(block, header)), len(header.names)
    for line, cells in rows.items():
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"the row has {len(cells)} cells, and not {width}", f"line {line}")
    columns = list(zip(*rows.values(), strict=False))[:width]
    return Rows(np.array(list(rows)), columns, is_cut=block.text[-1] != "\n") if rows else None


def each_row(block: Block, header: Header) -> Iterator[tuple[int, list[str]]]:
    width, names = len(header.names), [name.lower() for name in header.names]
    delimiter = header.delimiter
    rows = _loose_rows(block, header) if delimiter is None else _csv_rows(block, delimiter, width)
    for line, cells in rows:
        again = header.is_written and cells and cells[0].lower() == names[0]
        if any(cells) and not (again and list(map(str.lower, cells[:width])) == names):
            yield line, cells


def _csv_rows(block: Block, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(block.text), delimiter=delimiter, skipinitialspace=True)
    line = block.line
    try:
        for written in reader:
            following = block.line + reader.line_num
            for cell in written if following > line + 1 else ():
                if any(each.count(delimiter) >= width - 1 for each in cell.split("\n")[1:]):
                    raise csv.Error
            cells = [cell.strip(_PADDING) for cell in written]
            if cells and not re.match("#( |$)", cells[0]):
                yield line, cells + [""] * (width - len(cells))
            line = following
    except csv.Error:
        raise InputError("a quote is not closed, or a cell is too long", f"line {line}") from None


def _loose_rows(block: Block, header: Header) -> Iterator[tuple[int, list[str]]]:
    for line, text in enumerate(block.text.split("\n"), block.line):
        cells, width = loose_cells(text), len(header.names)
        if header.kind == "strings":
            if re.search(r"[01][\s\"']*[,;|\t][\s\"']*[01]", COMMENT.sub("", text)):
                raise InputError(
                    "the row has several cells; add a header that names the columns, such as "
                    "bits,count",
                    f"line {line}",
                )
            cells = ["".join(cells)]
        elif 0 < len(cells) < width:
            # An empty cell was passed over.
            spread = [cell.strip(' "') for cell in re.split("[,;|\t]", COMMENT.sub("", text))]
            cells = spread if len(spread) == width else cells
        yield line, cells


def _digits(text: str, header: Header) -> Bytes | None:
    """All rows at once, if each is one bitstring, or single bits with one mark between them."""
    step = {"strings": 1, "qubits": 2}.get(header.kind)
    bits_a_row = len(qubit_columns(header.names)) if step == 2 and text[0] in "01" else 1
    if step is None or text[0] not in "01" or len(header.names) != bits_a_row:
        return None
    data = text.encode(errors="replace")
    if (width := data.find(b"\n") + 1) < 2 or len(data) % width:
        return None
    rows = np.frombuffer(data, np.uint8).reshape(-1, width)
    bits = characters.bit_codes(rows[:, :-1:step])
    marks = list(f"{header.delimiter or ' ,;'}\t\n".encode())
    apart = step == 1 or (
        bits.shape[1] == len(header.names) and np.isin(rows[:, 1::2], marks).all()
    )
    return bits if apart and (rows[:, -1] == ord("\n")).all() and bits.max() <= 1 else None


def _regular_columns(text: str, header: Header) -> Sequence[Sequence[str]]:
    """All rows at once; none if one of them needs a closer look."""
    mark, width = header.delimiter, len(header.names)
    if mark in (None, " ") or not text.isascii() or any(odd in text for odd in "#'\x1a"):
        return []
    cells, count = text.replace("\n", f"{mark}\n{mark}").split(mark), text.count("\n")
    if cells.pop() or cells[width :: width + 1] != ["\n"] * count or not count:
        return []
    columns = [cells[at :: width + 1] for at in range(width)]
    if " " in text or (mark != "\t" and "\t" in text):
        columns = [list(map(str.strip, each)) for each in columns]
    for at, own in enumerate(columns if '"' in text else ()):
        bare = (joined := "\n".join(own)).replace('"', "")
        if bare != joined and joined != '"' + bare.replace("\n", '"\n"') + '"':
            return []
        columns[at] = list(map(str.strip, bare.split("\n")))
    filled = next((at for at, each in enumerate(columns) if all(each)), None)
    if filled is None or header.names[filled].lower() in "\n".join(columns[filled]).lower().split(
        "\n"
    ):
        return []
    return columns
