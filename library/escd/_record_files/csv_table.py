"""CSV with the columns `basis` and `bits`. Qubit 0 is rightmost unless the caller says not."""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from escd._adapters import order_taken
from escd._record_files import count_table, row_marks, spreadsheet_damage
from escd._record_files.count_columns import SAMPLE_ROWS, count_column
from escd._record_files.piece import Contents, Options, Piece, local_piece
from escd._record_files.text_blocks import Block, first_lines, whole_lines
from escd._shots import characters
from escd_shared.arrays import Bytes, Integers
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records

if TYPE_CHECKING:
    from _csv import Reader

_NAMES = {"basis": ("basis", "bases"), "bits": ("bits", "bitstring", "bitstrings")}
_VALUE = re.compile("[XYZxyz01]+")
_BARE_RECORD = re.compile(r"\s*[XYZxyz]+ *([,;\t]) *[01]+\s*")


@dataclass(frozen=True)
class Columns:
    delimiter: str
    columns: int
    basis: int | None
    bits: int
    header_line: int
    names: Sequence[str] = ()


@dataclass(frozen=True)
class _Rows:
    """Codes in the order in which they are written."""

    bases: Bytes
    bits: Bytes
    lines: Integers
    stripped: bool
    """Some row had lost its leading zeros."""


def find_columns(head: str, *, needs_basis: bool) -> Columns | None:
    """The header, below any titles. Two bare columns of bases and bits need none."""
    for number, line in enumerate(first_lines(head), 1):
        if (bare := _BARE_RECORD.fullmatch(line)) and not re.search(r"\w", head.partition(line)[0]):
            return Columns(bare[1], 2, 0, 1, number - 1)
        for delimiter in ",;\t| ":
            cells = next(csv_reader(line.strip(" ")[:100_000], delimiter), [])
            basis, bits = (columns_named(cells, name) for name in _NAMES)
            spaced = len(cells) == 2 or (len(cells) == 3 and cells[2].lower().startswith("count"))
            enough = bits and (basis or (not needs_basis and len(cells) > 1 and delimiter != " "))
            if enough and (delimiter != " " or spaced):
                if len(basis) > 1 or len(bits) > 1:
                    name = "basis" if len(basis) > 1 else "bits"
                    raise InputError(f"there are two {name} columns; keep one", f"line {number}")
                return Columns(
                    delimiter, len(cells), basis[0] if basis else None, bits[0], number, cells
                )
    return None


def refuse_half_a_header(head: str) -> None:
    for number, line in enumerate(first_lines(head), 1):
        cells = re.split(r"[,;\t|]", line[:100_000])
        missing = [name for name in _NAMES if not columns_named(cells, name)]
        if len(missing) == 1:
            raise InputError(
                f"the header {excerpt(line)} has no column named {missing[0]}; "
                "records need the columns basis and bits, or bits and --bases",
                f"line {number}",
            )


def read(path: Path, layout: Columns, options: Options) -> Contents:
    count = None
    with closing(_cells(path, layout)) as rows:
        others = layout.columns > 2 or layout.basis is None
        sample = [cells for _, cells in islice(rows, SAMPLE_ROWS if others else 1)]
    if others:
        count = count_column(layout.names, sample)
    numbers = sample and characters.is_hexadecimal(sample[0][layout.bits].strip())
    if count is None and layout.basis is not None and not numbers:
        options.note(order_taken(options.big_endian))
        contents = Contents("CSV", _pieces(path, layout, options.big_endian), takes_order=True)
        marks = row_marks.read(layout.names, _cells(path, layout), options)
        return row_marks.applied(contents, marks, options)
    columns = count_table.Columns(layout.names, layout.basis, layout.bits, count)
    return count_table.read(_cells(path, layout), columns, options)


def _cells(path: Path, layout: Columns) -> Generator[tuple[str, list[str]], None, None]:
    for block in whole_lines(path, skip=layout.header_line, quoted=True):
        for line, cells in _block_cells(block, layout):
            yield f"line {line}", cells


def _pieces(path: Path, layout: Columns, big_endian: bool) -> Iterator[Piece]:
    qubits, keeps_zeros = 0, False
    order = slice(None, None, 1 if big_endian else -1)
    for block in whole_lines(path, skip=layout.header_line, quoted=True):
        rows = _regular_rows(block, layout, qubits) or _any_rows(block, layout, qubits)
        if rows is None:
            continue
        if rows.stripped and keeps_zeros and not block.text.endswith("\n"):
            raise InputError(
                "the file ends in the middle of the bits, so it was cut short",
                f"line {rows.lines[-1]}",
            )
        spreadsheet_damage.refuse_rounded(rows.bits, rows.lines, rows.stripped and not qubits)
        keeps_zeros = not rows.stripped and (keeps_zeros or not rows.bits[:, 0].all())
        qubits = rows.bases.shape[1]
        yield local_piece(rows.bases[:, order], rows.bits[:, order], block.progress, rows.lines)


def write(file: BinaryIO, parts: Iterable[Records]) -> None:
    file.write(b"basis,bits\n")
    for records in parts:
        qubits = records.shape.qubits
        bases = records.settings.repeat(records.shape.shots_per_setting, axis=0)
        rows = np.empty((len(records), 2 * qubits + 2), np.uint8)
        rows[:, :qubits] = bases[:, ::-1] + ord("X")
        rows[:, qubits + 1 : -1] = records.outcomes[:, ::-1] + ord("0")
        rows[:, qubits], rows[:, -1] = ord(","), ord("\n")
        file.write(rows.tobytes())


def _regular_rows(block: Block, layout: Columns, qubits: int) -> _Rows | None:
    """All rows at once; None if one of them needs a closer look."""
    if not block.text.endswith("\n"):
        return None
    data = block.text.encode(errors="replace")
    data = data if layout.delimiter == " " else data.replace(b" ", b"")
    text = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((text == ord("\n")) | (text == ord(layout.delimiter)))
    count = data.count(b"\n")
    last_cells = ends[layout.columns - 1 :: layout.columns]
    if len(ends) != count * layout.columns or (text[last_cells] != ord("\n")).any():
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    if b'"' in data:
        quoted = (text[starts] == ord('"')) & (text[ends - 1] == ord('"')) & (ends - starts > 1)
        if data.count(b'"') != 2 * quoted.sum():
            return None
        starts, ends = starts + quoted, ends - quoted

    basis, bits = (slice(at, None, layout.columns) for at in (layout.basis, layout.bits))
    letters, digits = ends[basis] - starts[basis], ends[bits] - starts[bits]
    qubits = qubits or int(letters[0])
    if (letters != qubits).any() or digits.min() < 1 or digits.max() > qubits:
        return None
    if qubits > MAX_QUBITS:
        return None
    before = sliding_window_view(np.concatenate([np.zeros(qubits, np.uint8), text]), qubits)
    bases = characters.basis_codes(before[ends[basis]])
    outcomes = characters.bit_codes(before[ends[bits]])
    if stripped := bool(digits.min() < qubits):
        if ((digits > 1) & (digits < qubits) & (text[starts[bits]] == ord("0"))).any():
            return None
        outcomes *= np.arange(qubits) >= (qubits - digits)[:, None]
    if bases.max() > 2 or outcomes.max() > 1:
        return None
    return _Rows(bases, outcomes, block.line + np.arange(count), stripped)


def _any_rows(block: Block, layout: Columns, qubits: int) -> _Rows | None:
    """Row by row; None if there is no record among them."""
    assert layout.basis is not None
    bases, outcomes, lines, stripped = [], [], [], False
    for line, cells in _block_cells(block, layout):
        try:
            characters.check_basis(basis := spreadsheet_damage.plain(cells[layout.basis]), qubits)
            bits = spreadsheet_damage.bits_of(cells[layout.bits], qubits := len(basis))
        except InputError as error:
            raise InputError(error.reason, f"line {line}") from None
        stripped |= len(bits) < qubits
        bases.append(basis)
        outcomes.append(bits.zfill(qubits))
        lines.append(line)
    if not lines:
        return None
    return _Rows(
        characters.basis_codes(characters.table(bases)),
        characters.bit_codes(characters.table(outcomes)),
        np.array(lines),
        stripped,
    )


def _block_cells(block: Block, layout: Columns) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells, but for empty rows, comments and the header again."""
    reader = csv_reader(block.text, layout.delimiter)
    line, key = block.line, layout.bits if layout.basis is None else layout.basis
    try:
        for cells in reader:
            following = block.line + reader.line_num
            if following > line + 1:
                _refuse_swallowed_rows(cells, layout)
            cells += [""] * (layout.columns - len(cells))
            if _VALUE.fullmatch(cells[key]) or not _is_no_record(cells, layout):
                if characters.without_blanks("".join(cells[layout.columns :])):
                    raise InputError(
                        f"the row has {len(cells)} cells, but the header has {layout.columns}"
                    )
                yield line, cells
            line = following
    except InputError as error:
        raise InputError(error.reason, f"line {line}") from None
    except csv.Error:
        raise InputError("a cell is too long, or its quote is not closed", f"line {line}") from None


def _is_no_record(cells: list[str], layout: Columns) -> bool:
    empty = not characters.without_blanks("".join(cells))
    return empty or cells[0].startswith("# ") or layout.bits in columns_named(cells, "bits")


def _refuse_swallowed_rows(cells: list[str], layout: Columns) -> None:
    for line in "".join(cell[cell.find("\n") :] for cell in cells if "\n" in cell).split("\n"):
        inner = [each.strip(' "') for each in line.split(layout.delimiter)] + [""] * layout.columns
        basis = "Z" if layout.basis is None else inner[layout.basis]
        if re.fullmatch("[XYZxyz]+,[01]+", f"{basis},{inner[layout.bits]}"):
            raise InputError("a quote is not closed, and hides the records below it")


def columns_named(cells: Sequence[str], name: str) -> list[int]:
    plain = (characters.without_blanks(cell).strip("\"'#").replace("_", "") for cell in cells)
    return [column for column, cell in enumerate(plain) if cell.lower() in _NAMES[name]]


def csv_reader(text: str, delimiter: str) -> "Reader":
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
