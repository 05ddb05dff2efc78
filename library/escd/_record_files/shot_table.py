"""The shots in a table's rows: a bitstring and perhaps its basis, or a column for each qubit."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import BinaryIO

import numpy as np

from escd._record_files import column_names as named
from escd._record_files import spreadsheet_damage
from escd._record_files.cells import BIT, Header, Rows
from escd._shots import characters
from escd._shots.jobs import Shots
from escd._shots.options import Options
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape


def of_strings(header: Header, blocks: Iterable[Rows], options: Options) -> Iterator[Shots]:
    if (first := next(rest := iter(blocks), None)) is None:
        return
    blocks, numbers = chain([first], rest), list[str]()
    if first.columns:
        named.count_column(header.names, first.columns)
        at = named.column_named(header.names, "bits") or 0
        if characters.is_hexadecimal(spreadsheet_damage.plain(first.columns[at][0])):
            blocks = list(blocks)
            cells = {cell for rows in blocks if rows.columns for cell in rows.columns[at]}
            numbers = list(filter(characters.is_hexadecimal, map(spreadsheet_damage.plain, cells)))
    yield from map(_Strings(header, options, numbers), blocks)


class _Strings:
    """Reads the blocks of one table, in turn."""

    def __init__(self, header: Header, options: Options, numbers: Sequence[str]) -> None:
        """`numbers` are all its hexadecimal outcomes."""
        self._basis, self._bits = (named.column_named(header.names, n) for n in ("basis", "bits"))
        self._width, self._keeps_zeros = 0, False
        self._letters = len(options.bases or "") if header.is_written else 0
        if numbers:
            options.require_lowest_first()
            self._width = options.hexadecimal_width(numbers) if self._basis is None else 0
        self._order = slice(None, None, -1 if numbers else options.string_step())

    def __call__(self, rows: Rows) -> Shots:
        is_first, bases = not self._width, None
        if rows.digits is not None:
            self._width = self._width or rows.digits.shape[1]
            if rows.digits.shape[1] != self._width:
                cells = ["".join(map(str, rows.digits[0]))]
                Rows(rows.lines, [cells]).each(0, self._outcome)
            return Shots(rows.digits[:, self._order], lines=rows.lines)
        assert self._bits is not None
        cells = list(rows.columns[self._bits])
        if self._basis is not None:
            bases = self._codes(rows, self._basis, "bases", self._letters_of)
        elif is_first:
            first = spreadsheet_damage.plain(cells[0])
            whole = self._letters < 2 or any(re.match("0[01]", cell) for cell in cells)
            self._width = len(first) if whole else self._letters
        bits = self._codes(rows, self._bits, "bits", self._outcome)
        stripped = min(map(len, cells)) < self._width and "x" not in cells[0].lower()
        if stripped and rows.is_cut and self._keeps_zeros:
            reason = "the file ends in the middle of the bits, so it was cut short"
            raise InputError(reason, rows.place(-1))
        self._keeps_zeros = not stripped and (self._keeps_zeros or not bits[:, 0].all())
        if bases is not None and (bases != bases[0]).any():
            spreadsheet_damage.refuse_rounded(bits, rows.lines, stripped and is_first)
        bases = None if bases is None else bases[:, self._order]
        return Shots(bits[:, self._order], bases, lines=rows.lines)

    def _codes(
        self, rows: Rows, at: int, kind: characters.Kind, read: Callable[[str], str]
    ) -> Bytes:
        # The first basis gives the width.
        Rows(rows.lines, [rows.columns[at][:1]], rows.noun).each(0, read)
        if (codes := characters.plainly(rows.columns[at], kind, self._width)) is not None:
            return codes
        return characters.decoded(rows.each(at, read), kind, self._width, rows.place)

    def _letters_of(self, cell: str) -> str:
        characters.check_basis(basis := spreadsheet_damage.plain(cell), self._width)
        self._width = len(basis)
        return basis

    def _outcome(self, cell: str) -> str:
        if characters.is_hexadecimal(bits := spreadsheet_damage.plain(cell)):
            bits = characters.from_hexadecimal(bits, self._width)
        if self._basis is not None or self._letters == self._width:
            return spreadsheet_damage.bits_of(bits, self._width).zfill(self._width)
        try:
            characters.check_bits(bits, self._width)
        except characters.WidthError as error:
            # With no letters to give the width, lost zeros cannot be put back.
            cure = "If a spreadsheet dropped leading zeros, go back to the original file"
            raise InputError(f"{error.reason}. {cure}") from None
        return bits


def of_qubit_columns(header: Header, blocks: Iterable[Rows], options: Options) -> Iterator[Shots]:
    qubits = named.qubit_columns(names := header.names)
    numbers, layout = tuple(qubits.values()), Layout()
    if not header.is_written:
        options.note(
            "each cell of a row was taken to be a qubit, with qubit 0 first. If they are one-bit "
            "registers as Qiskit prints them, last first, remove the blanks between them"
        )
    elif numbers != tuple(range(Shape(len(numbers)).qubits)):
        layout = Layout(physical_qubits=numbers)
        listed = excerpt(", ".join(names[at] for at in qubits))
        options.note(f"its columns {listed} are Z0, Z1 and so on to observables")
    elif all(names[at].lower().startswith("d") for at in qubits):
        layout = Layout(detectors=True)
    for number, rows in enumerate(blocks):
        if not number:
            _check_other_columns(header, rows, qubits)
        if rows.digits is not None:
            bits = rows.digits[:, list(qubits)]
        else:
            bits = np.stack([_column_of_bits(header, rows, at) for at in qubits], axis=1)
        yield Shots(bits, layout=layout, lines=rows.lines)


def _column_of_bits(header: Header, rows: Rows, at: int) -> Bytes:
    cells = rows.columns[at]
    if not set(cells) <= {"0", "1"}:
        name = excerpt(header.names[at]) if header.is_written else f"{at + 1} (qubit {at})"
        cells = rows.each(at, partial(_bit, name))
    return characters.bit_codes(characters.table(cells))[:, 0]


def _bit(column: str, cell: str) -> str:
    if not BIT.fullmatch(cell):
        found = excerpt(cell) if cell else "an empty cell"
        raise InputError(f"a bit is 0 or 1, not {found}, in column {column}")
    return "1" if cell[0] in "1tT" else "0"


def _check_other_columns(header: Header, rows: Rows, qubits: dict[int, int]) -> None:
    others = [at for at in range(len(header.names)) if at not in qubits]
    names, sample = [header.names[at] for at in others], [rows.columns[at] for at in others]
    for at in {named.column_named(names, "basis"), named.count_column(names, sample)} - {None}:
        raise InputError(
            f"the column {excerpt(names[at or 0])} needs a row's bits as one string, in a column "
            "named bits",
            f"line {header.line}",
        )
    for name, cells in zip(names, sample, strict=True):
        bits = all(BIT.fullmatch(cell) or re.fullmatch("[01]+", cell) for cell in set(cells))
        if bits and not named.only_marks_rows(name):
            raise InputError(
                f"the column {excerpt(name)} holds bits, but may not be a qubit; name it like the "
                "others, or remove it",
                f"line {header.line}",
            )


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
