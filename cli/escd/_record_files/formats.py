"""Which format a record file has, judged from its content alone."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from escd._adapters import openfermion
from escd._record_files import (
    bit_rows,
    csv_table,
    escd_export,
    huang,
    mitiq,
    pennylane_arrays,
    saved_sampler,
)
from escd._record_files.piece import Piece
from escd._record_files.text_blocks import chunks
from escd_shared.characters import without_blanks
from escd_shared.errors import InputError, excerpt

_NOT_READ = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded; save the records "
    "with numpy.savez(file, bits=bits, recipes=recipes)",
    rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet's own format; save the sheet as CSV",
}
_KNOWN = (
    "records are a CSV with the columns basis and bits, PennyLane's .npz or .npy, Huang's text, "
    "Mitiq's two lists as JSON, an escd export, or with --bases, rows of bits or a Sampler result"
)


@dataclass(frozen=True)
class Contents:
    format: str
    pieces: Iterator[Piece]
    first_index: int = 0


def recognise(path: Path, bases: str | None, *, big_endian: bool) -> Contents:
    """`bases`, with qubit 0 rightmost, are for a file that has none."""
    contents = _binary(path, bases) or _text(path, bases, big_endian)
    if big_endian and contents.format not in ("CSV", "rows of bits"):
        raise InputError(
            f"{contents.format} has a qubit order of its own; --qubit-order big is for CSV only, "
            "and for rows of bits"
        )
    return contents


def _binary(path: Path, bases: str | None) -> Contents | None:
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(escd_export.MAGIC):
        return Contents("an escd export", escd_export.read(path), escd_export.first_index(path))
    if head.startswith(pennylane_arrays.NPY_MAGIC):
        return Contents("PennyLane's .npy", pennylane_arrays.read_npy(path, bases))
    if head.startswith(pennylane_arrays.ZIP_MAGIC):
        return Contents("PennyLane's .npz", pennylane_arrays.read_npz(path, bases))
    for magic, what in _NOT_READ.items():
        if re.match(magic, head):
            raise InputError(f"this file is {what}")
    return None


def _text(path: Path, bases: str | None, big_endian: bool) -> Contents:
    with closing(chunks(path)) as blocks:
        head = next((block.text for block in blocks), "")
    if not without_blanks(head):
        raise InputError("the file is empty")
    if saved_sampler.recognises(head):
        return Contents("a Sampler result", saved_sampler.read(path, bases))
    if mitiq.recognises(head):
        return Contents("Mitiq's JSON", mitiq.read(path))
    if head.lstrip().startswith("{"):
        raise InputError(f"this is a JSON object, such as a monitor or counts; {_KNOWN}")
    if layout := csv_table.find_layout(head):
        return Contents("CSV", csv_table.read(path, layout, big_endian=big_endian))
    if openfermion.is_operator_text(head):
        raise InputError(
            "this is an OpenFermion operator, which is an observable and holds no records; pass "
            "it to escd estimate as --observables, or put its text in a monitor as openfermion"
        )
    rows = bit_rows.find_layout(head)
    if rows and (bases is not None or rows.bits_column is None):
        return Contents("rows of bits", bit_rows.read(path, rows, bases, big_endian=big_endian))
    csv_table.refuse_half_a_header(head)
    if header := huang.find_header(head):
        return Contents("Huang's format", huang.read(path, *header))
    first_line = head.lstrip().partition("\n")[0]
    raise InputError(f"no known format starts with {excerpt(first_line)}; {_KNOWN}")
