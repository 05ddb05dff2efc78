"""Text with a shot a line and no bases: bitstrings such as `0110`, or a column for each qubit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from escd._record_files.piece import Options, Piece, fixed_piece
from escd._record_files.text_blocks import Block, whole_lines
from escd_shared import characters
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt

_TITLE_LINES = 200
_CELL = re.compile(r"[^\s,;|\"'\[\]\u200b\ufeff\x1a\udca0]+")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # and not a spreadsheet's error
_BIT = re.compile(r"([01])(\.0*([eE]\+?0+)?)?")


@dataclass(frozen=True)
class Layout:
    header_line: int
    by_column: bool = False
    """A cell is one qubit's bit, with qubit 0 first."""


def find_layout(head: str) -> Layout | None:
    lines = head.split("\n", _TITLE_LINES)[:_TITLE_LINES]
    above: list[str] = []
    for number, line in enumerate(lines):
        cells = _cells(line)
        by_column = len(cells) > 1 and all(map(_BIT.fullmatch, cells))
        if by_column or (cells and not "".join(cells).strip("01")):
            if by_column:
                _check_header(above, len(cells), number)
            # In Huang's format, a count of qubits such as 10 has letters below it.
            below = next(filter(None, map(_cells, lines[number + 1 :])), ["0"])
            return None if below[0].isalpha() else Layout(number, by_column)
        if len(cells) > 1 and all(map(str.isdecimal, cells)) and cells != _counting(len(cells)):
            return None
        above = cells or above
    return None


def read(path: Path, layout: Layout, options: Options) -> Iterator[Piece]:
    qubits = 0
    order = slice(None, None, 1 if options.big_endian or layout.by_column else -1)
    for block in whole_lines(path, skip=layout.header_line):
        if (bits := _regular_rows(block.text, layout, qubits)) is not None:
            lines = block.line + np.arange(len(bits))
        elif rows := dict(_any_rows(block, layout, qubits)):
            bits = characters.bit_codes(characters.table(list(rows.values())))
            lines = np.array(list(rows))
        else:
            continue
        qubits = bits.shape[1]
        yield fixed_piece(bits[:, order], options, block.progress, lines)


def _check_header(names: list[str], qubits: int, line: int) -> None:
    """The line above the bits is a title, unless it could be a header or a damaged row."""
    numbers = [re.sub(r"^\D*", "", name) for name in names]
    title = len(names) != qubits and sum(number in ("0", "1") for number in numbers) < 2
    if not title and numbers != _counting(qubits):
        raise InputError(
            f"the columns {excerpt(', '.join(names))} may not be qubits 0, 1, 2 and so on; "
            "keep only the bits, in that order, and name them q0, q1, q2",
            f"line {line}",
        )


def _counting(size: int) -> list[str]:
    return [str(number) for number in range(size)]


def _cells(line: str) -> list[str]:
    return _CELL.findall(_COMMENT.sub("", line))


def _regular_rows(text: str, layout: Layout, qubits: int) -> Bytes | None:
    """All rows at once; None if one of them needs a closer look."""
    data = text.encode(errors="replace")
    step = 2 if layout.by_column else 1
    width = data.find(b"\n") + 1
    if width < 2 or len(data) % width:
        return None
    rows = np.frombuffer(data, np.uint8).reshape(-1, width)
    bits = characters.bit_codes(rows[:, :-1:step])
    regular = (
        (rows[:, -1] == ord("\n")).all()
        and bits.max() <= 1
        and qubits in (0, bits.shape[1])
        and (step == 1 or np.isin(rows[:, 1::2], list(b" ,;\t\n")).all())
    )
    return bits if regular else None


def _any_rows(block: Block, layout: Layout, qubits: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.text.split("\n"), block.line):
        if not (cells := _cells(line)):
            continue
        try:
            bits = _bits(line, cells, layout)
            characters.check_bits(bits, qubits := qubits or len(bits))
            yield number, bits
        except InputError as error:
            cure = ". If a spreadsheet dropped leading zeros, go back to the original file"
            lost = isinstance(error, characters.WidthError) and not layout.by_column
            raise InputError(error.reason + cure * lost, f"line {number}") from None


def _bits(line: str, cells: list[str], layout: Layout) -> str:
    if not layout.by_column:
        if re.search(r"[01][\s\"']*[,;|\t][\s\"']*[01]", _COMMENT.sub("", line)):
            raise InputError(
                "the row has several cells; add a header that names the columns, such as bits,count"
            )
        return "".join(cells)
    found = [_BIT.fullmatch(cell) for cell in cells]
    if not all(found):
        raise InputError(f"a bit is 0 or 1, not {excerpt(cells[found.index(None)])}")
    return "".join(cell[0] for cell in cells)
