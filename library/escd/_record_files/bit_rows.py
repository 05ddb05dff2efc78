"""Text with a bitstring such as `0110` a line, and no bases."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from escd._record_files.piece import Options, Piece, fixed_piece
from escd._record_files.text_blocks import Block, first_lines, whole_lines
from escd._shots import characters
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError

COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # and not a spreadsheet's error
_CELL = re.compile(r"[^\s,;|\"'\[\]\u200b\ufeff\x1a\udca0]+")


def first_row(head: str) -> int | None:
    """How many lines lie above the bitstrings."""
    lines = first_lines(head)
    above, width = 0, 0
    for number, line in enumerate(lines):
        if not (cells := cells_of(line)):
            continue
        if not (bits := "".join(cells)).strip("01"):
            # In Huang's format, a count of qubits such as 10 has letters below it.
            below = next(filter(None, map(cells_of, lines[number + 1 :])), ["0"])
            return None if below[0].isalpha() else above if width == len(bits) else number
        if len(cells) > 1 and all(map(str.isdecimal, cells)):
            return None
        # A first row with one bad character must not pass for a title.
        damaged = len(bits) > 2 and len(re.sub("[01]", "", bits)) == 1
        above, width = number, len(bits) * damaged
    return None


def read(path: Path, skip: int, options: Options) -> Iterator[Piece]:
    qubits, order = 0, slice(None, None, 1 if options.big_endian else -1)
    for block in whole_lines(path, skip=skip):
        if (bits := regular_rows(block.text, qubits)) is not None:
            lines = block.line + np.arange(len(bits))
        elif rows := dict(_any_rows(block, qubits)):
            bits = characters.bit_codes(characters.table(list(rows.values())))
            lines = np.array(list(rows))
        else:
            continue
        qubits = bits.shape[1]
        yield fixed_piece(bits[:, order], options, block.progress, lines)


def cells_of(line: str) -> list[str]:
    return _CELL.findall(COMMENT.sub("", line))


def regular_rows(text: str, qubits: int, step: int = 1) -> Bytes | None:
    """All rows at once; None if one of them needs a closer look. Columns have a `step` of 2."""
    data = text.encode(errors="replace")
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


def _any_rows(block: Block, qubits: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(block.text.split("\n"), block.line):
        if not (bits := "".join(cells_of(line))):
            continue
        try:
            if re.search(r"[01][\s\"']*[,;|\t][\s\"']*[01]", COMMENT.sub("", line)):
                raise InputError(
                    "the row has several cells; add a header that names the columns, such as "
                    "bits,count"
                )
            characters.check_bits(bits, qubits := qubits or len(bits))
            yield number, bits
        except InputError as error:
            cure = ". If a spreadsheet dropped leading zeros, go back to the original file"
            lost = isinstance(error, characters.WidthError)
            raise InputError(error.reason + cure * lost, f"line {number}") from None
