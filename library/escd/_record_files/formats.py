"""The table of formats. A reader says what its file holds, and nothing of what is done with it."""

import re
from collections.abc import Callable
from json import detect_encoding

from escd._adapters import openfermion, unread_formats
from escd._record_files import (
    escd_export,
    header,
    huang,
    json_jobs,
    mitiq,
    pennylane_arrays,
    pygsti_series,
    stim_shots,
    tables,
)
from escd._record_files.file import File
from escd._record_files.text_blocks import head_of
from escd._record_files.value_table import Readings
from escd._shots.characters import without_blanks
from escd._shots.jobs import Job
from escd_shared.errors import InputError, excerpt

Reader = Callable[[File], list[Job] | Readings]

_BY_ENDING: dict[str, Reader] = {
    ".01": stim_shots.read_01,
    ".b8": stim_shots.read_b8,
    ".hits": stim_shots.read_dets,
    ".ptb64": stim_shots.read_through_stim,
    ".r8": stim_shots.read_through_stim,
}
_BY_FIRST_BYTES: dict[bytes, Reader] = {
    escd_export.MAGIC: escd_export.jobs,
    b"\x93NUMPY": pennylane_arrays.read_npy,
    b"PK\x03\x04": pennylane_arrays.read_npz,
    b"PK\x05\x06": pennylane_arrays.read_npz,
}
_BY_TEXT: dict[Callable[[str], bool], Reader] = {
    huang.recognises: huang.read,
    json_jobs.recognises: json_jobs.read,
    mitiq.recognises: mitiq.read,
    pygsti_series.recognises: pygsti_series.read,
    stim_shots.recognises_dets: stim_shots.read_dets,
}
"""No text is of two of these. Any other is a table, if it is anything."""

_CURE = "save the shots with numpy.savez(file, bits=bits, recipes=recipes), or a table as CSV"


def read(file: File) -> list[Job] | Readings:
    if reader := _BY_ENDING.get(file.path.suffix.lower()):
        return reader(file)
    with file.path.open("rb") as opened:
        start = opened.read(unread_formats.HEAD_SIZE)
    for magic, reader in _BY_FIRST_BYTES.items():
        if start.startswith(magic):
            return reader(file)
    if refusal := unread_formats.refusal(start, _CURE):
        raise InputError(f"this file is {refusal}")
    is_binary = re.search(r"[\x00-\x08\x0e-\x19]", start.decode(detect_encoding(start), "ignore"))
    if (file.options.bits or file.options.code) and is_binary:
        return stim_shots.read_b8(file)
    head = head_of(file)
    for recognises, reader in _BY_TEXT.items():
        if recognises(head):
            return reader(file)
    if found := header.find(head):
        return tables.of_text(file, found)
    raise InputError(_what_it_is(head))


def _what_it_is(head: str) -> str:
    if not without_blanks(head):
        return "the file is empty"
    if openfermion.is_operator_text(head):
        return (
            "this is an OpenFermion operator, which is an observable and holds no records; pass "
            "it to escd estimate as --observables, or put its text in a monitor as openfermion"
        )
    if re.match(r"(\s*[0-6]([ \t,;]+[0-6])+[ \t]*\n){2}", head[:10_000]):
        return (
            "it holds numbers for bases, or for bases and bits together. These are ambiguous, "
            "since tools number X, Y and Z differently; turn them into letters and bits, in a "
            "CSV with the columns basis and bits"
        )
    if re.search(
        r"(^|[,;\t|])\W*bas[ie]s\W*[,;\t|\n]", head[:10_000], re.IGNORECASE | re.MULTILINE
    ):
        return "its header has no column named bits"
    return (
        f"no known format starts with {excerpt(head.lstrip().partition(chr(10))[0])}; records are "
        "a CSV or JSON table with the columns basis and bits, and perhaps count; NumPy arrays; "
        "Huang's or Mitiq's shadows; an escd export; Stim's shots; or, with --bases, rows of bits "
        "or a provider's result. A table of values, for escd scan, needs a column of times"
    )
