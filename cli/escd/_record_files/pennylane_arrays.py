"""PennyLane's `bits` and `recipes`: an .npz with both, or one (2, T, d) .npy. Column = qubit."""

import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from escd._adapters import mitiq
from escd._record_files.piece import Options, Piece, fixed_piece, local_piece
from escd._record_files.stored_array import StoredArray
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

_CHOSEN = b"escd: chosen settings"
"""As the zip comment, which other tools pass over."""
_CELLS = 1 << 19
_RULES = {"bits": (1, "a bit is 0 or 1"), "recipes": (2, "a recipe is 0 (X), 1 (Y) or 2 (Z)")}
_ZIP_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, RuntimeError, UnicodeError, OverflowError),
)


def read_npy(path: Path, options: Options) -> Iterator[Piece]:
    with path.open("rb") as file:
        array = StoredArray(file, strings=True)
        if array.holds_strings:
            yield Piece(_from_strings(array.whole()), 1)
            return
        if len(array.shape) != 2 and (len(array.shape) != 3 or array.shape[0] != 2):
            raise InputError(
                f"the array has shape {array.shape}; expected (2, records, qubits), with "
                "PennyLane's bits and then its recipes, or (records, qubits) bits and --bases"
            )
        if path.stat().st_size > array.end:
            raise InputError("more follows the first array; save one (2, records, qubits) array")
        yield from _pieces(array, array if len(array.shape) == 3 else None, options)


def read_npz(path: Path, options: Options) -> Iterator[Piece]:
    try:
        with zipfile.ZipFile(path) as archive, ExitStack() as stack:
            members = {each.removesuffix(".npy").lower(): each for each in archive.namelist()}
            if "[content_types].xml" in members or "mimetype" in members:
                raise InputError("this is a spreadsheet's own format; save the sheet as CSV")
            if set(members) in ({"arr_0"}, {"arr_0", "arr_1"}):
                # In the wrong order, the recipes' 2 would be refused as a bit.
                members = dict(zip(_RULES, sorted(members.values()), strict=False))
            _refuse_counts(members)
            bits = _member(archive, members, "bits", stack)
            recipes = None
            if "recipes" in members or (options.bases is None and len(members) > 1):
                recipes = _member(archive, members, "recipes", stack)
            if len(bits.shape) != 2 or bits.shape != (recipes or bits).shape:
                raise InputError(
                    f"bits have shape {bits.shape} and recipes {recipes and recipes.shape}; "
                    "both must be (records, qubits)"
                )
            for piece in _pieces(bits, recipes, options):
                yield piece.as_chosen() if archive.comment == _CHOSEN else piece
    except _ZIP_FAULTS as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def write(file: BinaryIO, parts: Iterable[Records], shape: Shape, count: int) -> None:
    # Signed, as PennyLane's own are: it computes 1 - 2 * bits.
    header = {"descr": "|i1", "fortran_order": False, "shape": (count, shape.qubits)}
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        tempfile.TemporaryFile() as recipes,
    ):
        with archive.open("bits.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, header)
            for records in parts:
                archive.comment = _CHOSEN if records.chosen else archive.comment
                member.write(records.outcomes.tobytes())
                recipes.write(records.settings.repeat(shape.shots_per_setting, axis=0).tobytes())
        with archive.open("recipes.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, header)
            recipes.seek(0)
            shutil.copyfileobj(recipes, member)


def _from_strings(array: NDArray[Any]) -> Records:
    """What `numpy.save` makes of Mitiq's two lists."""
    if array.ndim != 2 or len(array) != 2:
        raise InputError(
            f"the array holds strings in the shape {array.shape}; expected Mitiq's bitstrings and "
            "then its Pauli strings, or save a CSV with the columns basis and bits"
        )
    return mitiq.records(*array.tolist())


def _refuse_counts(members: dict[str, str]) -> None:
    if counts := {"count", "counts", "weight", "weights", "frequencies"} & set(members):
        raise InputError(
            f"the array {min(counts)} would be ignored; repeat each row that often, or save a "
            "CSV with the columns basis, bits and count"
        )


def _member(
    archive: zipfile.ZipFile, members: dict[str, str], name: str, stack: ExitStack
) -> StoredArray:
    if name not in members:
        raise InputError(
            f"there is no array named {name}, only {excerpt(list(members), 200)}; "
            "save with numpy.savez(file, bits=bits, recipes=recipes)"
        )
    array = StoredArray(stack.enter_context(archive.open(members[name])))
    if archive.getinfo(members[name]).file_size != array.end:
        raise InputError(f"the size of {name} does not match its shape, {array.shape}")
    if array.by_column:
        # Rows are gathered from all over such an array, and a zip member cannot jump.
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        array.file.seek(0)
        shutil.copyfileobj(array.file, copy)
        array.file = copy
    return array


def _pieces(bits: StoredArray, recipes: StoredArray | None, options: Options) -> Iterator[Piece]:
    total, qubits = bits.shape[-2:]
    step = _CELLS // Shape(qubits).qubits
    for start in range(0, total, step):
        stop = min(start + step, total)
        outcomes = _codes(bits.rows(0, start, stop), "bits", start)
        if recipes is None:
            yield fixed_piece(outcomes, options, stop / total)
        else:
            settings = recipes.rows(int(recipes is bits), start, stop)
            yield local_piece(_codes(settings, "recipes", start), outcomes, stop / total)


def _codes(values: NDArray[Any], name: str, first_row: int) -> Bytes:
    largest, rule = _RULES[name]
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.uint8)
        wrong = (codes != values) | (codes > largest)
    if wrong.any():
        row, qubit = np.argwhere(wrong)[0]
        raise InputError(
            f"it holds {values[row, qubit]}, but {rule}", f"{name}[{first_row + row}, {qubit}]"
        )
    return codes
