"""Which format a record file has, judged from its content alone."""

import re
from contextlib import closing
from pathlib import Path

from escd._adapters import openfermion, unread_formats
from escd._record_files import (
    bit_rows,
    csv_table,
    escd_export,
    huang,
    json_rows,
    mitiq,
    pennylane_arrays,
    saved_sampler,
)
from escd._record_files.piece import Contents, Options
from escd._record_files.text_blocks import chunks
from escd_shared.characters import without_blanks
from escd_shared.errors import InputError, excerpt

_CURE = "save the records with numpy.savez(file, bits=bits, recipes=recipes), or as CSV"
_KNOWN = (
    "records are a CSV or JSON table with the columns basis and bits, and perhaps count; "
    "PennyLane's .npz or .npy; Huang's text; Mitiq's two lists; an escd export; or, with --bases, "
    "rows of bits or a Sampler result"
)


def recognise(path: Path, options: Options) -> Contents:
    return _binary(path, options) or _text(path, options)


def _binary(path: Path, options: Options) -> Contents | None:
    with path.open("rb") as file:
        head = file.read(unread_formats.HEAD_SIZE)
    if head.startswith(escd_export.MAGIC):
        return Contents("an escd export", escd_export.read(path), escd_export.first_index(path))
    if head.startswith(pennylane_arrays.NPY_MAGIC):
        return Contents("an .npy file", pennylane_arrays.read_npy(path, options))
    if head.startswith(pennylane_arrays.ZIP_MAGIC):
        return Contents("PennyLane's .npz", pennylane_arrays.read_npz(path, options))
    if refusal := unread_formats.refusal(head, _CURE):
        raise InputError(f"this file is {refusal}")
    return None


def _text(path: Path, options: Options) -> Contents:
    with closing(chunks(path)) as blocks:
        head = next((block.text for block in blocks), "")
    if not without_blanks(head):
        raise InputError("the file is empty")
    if saved_sampler.recognises(head):
        return Contents("a Sampler result", saved_sampler.read(path, options))
    if json_rows.recognises(head):
        return json_rows.read(path, options)
    if mitiq.recognises(head):
        return Contents("Mitiq's JSON", mitiq.read(path))
    if layout := csv_table.find_layout(head, needs_basis=options.bases is None):
        return csv_table.read(path, layout, options)
    if openfermion.is_operator_text(head):
        raise InputError(
            "this is an OpenFermion operator, which is an observable and holds no records; pass "
            "it to escd estimate as --observables, or put its text in a monitor as openfermion"
        )
    rows = bit_rows.find_layout(head)
    if rows is None or options.bases is None:
        csv_table.refuse_half_a_header(head)
    if rows:
        pieces = bit_rows.read(path, rows, options)
        return Contents("rows of bits", pieces, takes_order=True)
    if re.match(r"(\s*[0-6]([ \t,;]+[0-6])+[ \t]*\n){2}", head[:10_000]):
        raise InputError(
            "it holds numbers for bases, or for bases and bits together. These are ambiguous, "
            "since tools number X, Y and Z differently; turn them into letters and bits, in a "
            "CSV with the columns basis and bits"
        )
    if header := huang.find_header(head):
        return Contents("Huang's format", huang.read(path, *header))
    first_line = head.lstrip().partition("\n")[0]
    raise InputError(f"no known format starts with {excerpt(first_line)}; {_KNOWN}")
