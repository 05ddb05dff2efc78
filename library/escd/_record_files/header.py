"""Where a table begins below any titles, and which kind it is, by its header and its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from escd._record_files import column_names as named
from escd._record_files import count_table, value_table
from escd._record_files.cells import BIT, Header, each_row, loose_cells
from escd._record_files.text_blocks import Block, first_lines
from escd._shots.characters import is_hexadecimal
from escd_shared.errors import InputError, excerpt

_BARE_RECORD = re.compile(r"\s*[XYZxyz]+ *([,;\t]) *[01]+\s*")
_SAMPLE_ROWS = 20

Line = tuple[int, list[str]]
"""How many lines lie above it, and its cells."""


def find(head: str) -> Header | None:
    lines, above = first_lines(head), list[Line]()
    for number, line in enumerate(lines):
        if header := _written(line[:300_000], number + 1, lines[number + 1 :]):
            return header
        if not (cells := loose_cells(line)):
            continue
        if not above and (bare := _BARE_RECORD.fullmatch(line)):
            return Header("strings", ["basis", "bits"], number, bare[1], is_written=False)
        if len(cells) > 1 and all(map(BIT.fullmatch, cells)):
            return _of_qubits(number, above, list(filter(None, map(loose_cells, lines[number:]))))
        if not (bits := "".join(cells)).strip("01") or is_hexadecimal(bits):
            # A first row with one bad character must not pass for a title.
            start, title = (above[-1][0], "".join(above[-1][1])) if above else (number, "")
            damaged = len(title) == len(bits) > 2 and len(re.sub("[01]", "", title)) == 1
            return Header("strings", ["bits"], start if damaged else number, is_written=False)
        above.append((number, cells))
    return None


def _written(line: str, number: int, below: Sequence[str]) -> Header | None:
    text = line.strip(" \ufeff")
    # NumPy writes a header as a comment, which is the last one above the rows.
    if text.startswith("#") and "".join(below[:1]).startswith("#"):
        return None
    text = text.removeprefix("# ")
    for mark in (each for each in "\t;|, " if each in text):
        names = next(iter(_rows([text], Header("values", [""], 0, mark, is_written=False))), [])
        header = Header("strings", names, number, mark)
        try:
            if len(names) > 1 and (found := _of_its_kind(header, below)):
                return found
        except InputError as error:
            raise InputError(error.reason, f"line {number}") from None
    return None


def _rows(lines: Sequence[str], header: Header) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        block = Block("\n".join(lines), 0)
        rows.extend(cells for _, cells in islice(each_row(block, header), _SAMPLE_ROWS))
    except InputError:
        pass  # The reader will name the bad row.
    return rows


def _of_its_kind(header: Header, below: Sequence[str]) -> Header | None:
    names, rows = header.names, _rows(below, header)
    bits, basis = (named.column_named(names, name) for name in ("bits", "basis"))
    if header.delimiter == " " and bits is not None:
        known = basis is not None and all(name.lower().startswith("count") for name in names[2:])
        return header if known else None
    if bits is not None:
        has_bits = not rows or any(re.search("[01]", row[bits]) for row in rows[:2])
        return header if basis is not None or has_bits else None
    # A row of units is part of the header.
    if rows[1:] and named.time_columns(names) and not re.search("[0-9]", "".join(rows[0])):
        at = next(n for n, line in enumerate(below, 1) if _rows([line], header))
        header, rows, below = replace(header, line=header.line + at), rows[1:], below[at:]
    if qubits := named.qubit_columns(names):
        # NumPy's header need not be parted as its rows are.
        loose = [replace(header, delimiter=None)] if len(qubits) == len(names) else []
        for each in (replace(own, kind="qubits") for own in (header, *loose)):
            if _has_bits(each, list(qubits), _rows(below, each)):
                return each
    if not rows or any(rows[0][len(names) :]):
        return None
    columns = list(zip(*rows, strict=False))[: len(names)]
    if count_table.has_a_circuit_a_row(names, columns):
        return replace(header, kind="counts")
    return replace(header, kind="values") if value_table.has_readings(names, columns) else None


def _has_bits(header: Header, qubits: Sequence[int], rows: Sequence[list[str]]) -> bool:
    """Whether the rows have bits under these names, though perhaps a bad cell too."""
    names = header.names
    # "0,1" is a shot, unless pandas' unnamed index stands before it.
    is_indexed = not names[0] and rows and rows[0][0]
    if all(map(BIT.fullmatch, loose_cells(" ".join(names)))) and not is_indexed:
        return False
    if not rows or len(rows[0]) < len(names) or any(rows[0][len(names) :]):
        return not rows
    # A title that a spreadsheet has padded has no names above most of the values.
    unnamed = [cell for name, cell in zip(names[1:], rows[0][1:], strict=False) if not name]
    cells = [row[at] for row in rows for at in qubits if at < len(row) and row[at]]
    odd = sum(not BIT.fullmatch(cell) for cell in cells)
    in_first = sum(bool(BIT.fullmatch(rows[0][at])) for at in qubits)
    fits = 2 * in_first >= len(qubits) and odd <= max(len(cells) // 10, 1)
    return fits and not any(map(BIT.fullmatch, unnamed))


def _of_qubits(first: int, above: Sequence[Line], rows: Sequence[list[str]]) -> Header | None:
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
    return Header("qubits", [f"q{qubit}" for qubit in range(width)], first, is_written=False)
