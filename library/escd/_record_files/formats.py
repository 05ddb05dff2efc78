"""Which format a record file has, judged from its content."""

import re
from contextlib import closing
from dataclasses import replace
from json import detect_encoding
from pathlib import Path

from escd._adapters import openfermion, order_taken, unread_formats
from escd._record_files import (
    bit_columns,
    bit_rows,
    column_header,
    csv_table,
    escd_export,
    huang,
    json_rows,
    mitiq,
    pennylane_arrays,
    pygsti_series,
    stim_shots,
)
from escd._record_files.piece import Contents, Options
from escd._record_files.text_blocks import chunks
from escd._shots.characters import is_hexadecimal, without_blanks
from escd_shared.errors import InputError, excerpt

_CURE = "save the records with numpy.savez(file, bits=bits, recipes=recipes), or as CSV"
_KNOWN = (
    "records are a CSV or JSON table with the columns basis and bits, and perhaps count; "
    "PennyLane's .npz or .npy; Huang's text; Mitiq's two lists; an escd export; Stim's 01, dets, "
    "or with --bits its b8; or, with --bases, rows of bits, pyGSTi's time series, or a result of "
    "Qiskit, Braket, Quantinuum or IQM"
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_FITTED = re.compile(
    r"(?<![a-z])(t[12](?![0-9])|fidelity|error|frequency|expectation|energy|mean|prob)",
    re.IGNORECASE,
)


def recognise(path: Path, options: Options) -> Contents:
    """Only Stim's formats go by their endings."""
    ending = path.suffix.lower()
    if ending == ".b8":
        return stim_shots.read_b8(path, options)
    return _binary(path, options) or _text(path, options, ending)


def _binary(path: Path, options: Options) -> Contents | None:
    with path.open("rb") as file:
        head = file.read(unread_formats.HEAD_SIZE)
    if head.startswith(escd_export.MAGIC):
        return escd_export.contents(path)
    if head.startswith(pennylane_arrays.NPY_MAGIC):
        return pennylane_arrays.read_npy(path, options)
    if head.startswith(pennylane_arrays.ZIP_MAGIC):
        return pennylane_arrays.read_npz(path, options)
    if refusal := unread_formats.refusal(head, _CURE):
        raise InputError(f"this file is {refusal}")
    if options.bits and _CONTROL.search(head.decode(detect_encoding(head), "ignore")):
        return stim_shots.read_b8(path, options)
    return None


def _text(path: Path, options: Options, ending: str) -> Contents:
    with closing(chunks(path)) as blocks:
        head = next((block.text for block in blocks), "")
    if not without_blanks(head):
        raise InputError("the file is empty")
    if stim_shots.recognises_dets(head):
        return stim_shots.read_dets(path, head, options)
    if pygsti_series.recognises(head):
        return pygsti_series.read(path)
    if json_rows.recognises(head):
        return json_rows.read(path, options)
    if mitiq.recognises(head):
        return Contents("Mitiq's JSON", mitiq.read(path))
    if layout := csv_table.find_columns(head, needs_basis=options.bases is None):
        return csv_table.read(path, layout, options)
    if openfermion.is_operator_text(head):
        raise InputError(
            "this is an OpenFermion operator, which is an observable and holds no records; pass "
            "it to escd estimate as --observables, or put its text in a monitor as openfermion"
        )
    if contents := _bits_alone(path, head, options, ending):
        return contents
    if re.match(r"(\s*[0-6]([ \t,;]+[0-6])+[ \t]*\n){2}", head[:10_000]):
        raise InputError(
            "it holds numbers for bases, or for bases and bits together. These are ambiguous, "
            "since tools number X, Y and Z differently; turn them into letters and bits, in a "
            "CSV with the columns basis and bits"
        )
    if header := huang.find_header(head):
        return Contents("Huang's format", huang.read(path, *header))
    first_line = head.lstrip().partition("\n")[0]
    if fitted := _fitted_column(head):
        raise InputError(
            f"it holds fitted values or averages, such as {excerpt(fitted)}, and not shots. The "
            "bound on false alarms rests on single shots or their counts, so give those"
        )
    raise InputError(f"no known format starts with {excerpt(first_line)}; {_KNOWN}")


def _bits_alone(path: Path, head: str, options: Options, ending: str) -> Contents | None:
    if is_hexadecimal(head.split(maxsplit=1)[0]):
        return csv_table.read(path, csv_table.Columns(",", 1, None, 0, 0, ["bits"]), options)
    header = column_header.find_header(head)
    skip = None if header else bit_rows.first_row(head)
    if skip is not None and ending == ".01":
        pieces = bit_rows.read(path, skip, replace(stim_shots.in_z(options), big_endian=True))
        detectors = (piece.described(layout=stim_shots.DETECTORS) for piece in pieces)
        return Contents("Stim's 01", detectors, takes_order=True)
    if (header is None and skip is None) or options.bases is None:
        csv_table.refuse_half_a_header(head)
    if skip is None:
        return bit_columns.read(path, header, options) if header else None
    options.note(order_taken(options.big_endian))
    return Contents("rows of bits", bit_rows.read(path, skip, options), takes_order=True)


def _fitted_column(head: str) -> str | None:
    """A name in the header of a table of numbers."""
    for line in head.split("\n", 20)[:20]:
        names = re.split("[,;\t|]", line[:1000])
        if len(names) > 1 and (found := [name for name in names if _FITTED.search(name)]):
            return found[0].strip(' "')
    return None
