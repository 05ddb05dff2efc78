"""PennyLane's `bits` and `recipes`: an .npz with both, or one (2, T, d) .npy. Column = qubit."""

import lzma
import math
import shutil
import tempfile
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from escd._record_files.piece import Piece, local_piece
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

_CELLS = 1 << 19
_RULES = {"bits": (1, "a bit is 0 or 1"), "recipes": (2, "a recipe is 0 (X), 1 (Y) or 2 (Z)")}
_ZIP_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, RuntimeError, UnicodeError, OverflowError),
)


def read_npy(path: Path) -> Iterator[Piece]:
    with path.open("rb") as file:
        array = _Array(file)
        if len(array.shape) != 3 or array.shape[0] != 2:
            raise InputError(
                f"the array has shape {array.shape}; expected (2, records, qubits), "
                "with PennyLane's bits and then its recipes"
            )
        if path.stat().st_size > array.end:
            raise InputError("more follows the first array; save one (2, records, qubits) array")
        yield from _pieces(array, array, recipes_layer=1)


def read_npz(path: Path) -> Iterator[Piece]:
    try:
        with zipfile.ZipFile(path) as archive, ExitStack() as stack:
            bits, recipes = (_member(archive, name, stack) for name in _RULES)
            if len(bits.shape) != 2 or bits.shape != recipes.shape:
                raise InputError(
                    f"bits have shape {bits.shape} and recipes {recipes.shape}; "
                    "both must be (records, qubits)"
                )
            yield from _pieces(bits, recipes, recipes_layer=0)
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
                member.write(records.outcomes.tobytes())
                recipes.write(records.settings.repeat(shape.shots_per_setting, axis=0).tobytes())
        with archive.open("recipes.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, header)
            recipes.seek(0)
            shutil.copyfileobj(recipes, member)


class _Array:
    """A stored (T, d) array, or a stack of them, read some rows at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        try:
            with warnings.catch_warnings(action="ignore"):
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                self.shape, self.by_column, self._dtype = read_header(file)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError("the NumPy header is damaged") from None
        if self._dtype.hasobject:
            raise InputError(
                "the array holds pickled Python objects, which could run code and are never "
                "loaded; save it as integers, with .astype('int8')"
            )
        if self._dtype.kind not in "biuf":
            raise InputError(f"the array holds {self._dtype} values; save it as integers")
        if not all(0 <= size < 1 << 40 for size in self.shape):
            raise InputError("the NumPy header is damaged")
        self._start = file.tell()
        self.end = self._start + math.prod(self.shape) * self._dtype.itemsize

    def rows(self, layer: int, start: int, stop: int) -> NDArray[Any]:
        *stack, total, qubits = self.shape
        if not self.by_column:
            flat = self._values((layer * total + start) * qubits, (stop - start) * qubits)
            return flat.reshape(-1, qubits)
        layers = math.prod(stack)
        columns = [
            self._values((qubit * total + start) * layers, (stop - start) * layers)[layer::layers]
            for qubit in range(qubits)
        ]
        return np.stack(columns, axis=1)

    def _values(self, first: int, count: int) -> NDArray[Any]:
        size = self._dtype.itemsize
        self.file.seek(self._start + first * size)
        data = self.file.read(count * size)
        if len(data) < count * size:
            raise InputError("the array is cut short")
        return np.frombuffer(data, self._dtype)


def _member(archive: zipfile.ZipFile, name: str, stack: ExitStack) -> _Array:
    members = {each.removesuffix(".npy").lower(): each for each in archive.namelist()}
    if "[content_types].xml" in members or "mimetype" in members:
        raise InputError("this is a spreadsheet's own format; save the sheet as CSV")
    if name not in members:
        raise InputError(
            f"there is no array named {name}, only {excerpt(list(members), 200)}; "
            "save with numpy.savez(file, bits=bits, recipes=recipes)"
        )
    array = _Array(stack.enter_context(archive.open(members[name])))
    if archive.getinfo(members[name]).file_size != array.end:
        raise InputError(f"the size of {name} does not match its shape, {array.shape}")
    if array.by_column:
        # Rows are gathered from all over such an array, and a zip member cannot jump.
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        array.file.seek(0)
        shutil.copyfileobj(array.file, copy)
        array.file = copy
    return array


def _pieces(bits: _Array, recipes: _Array, recipes_layer: int) -> Iterator[Piece]:
    total, qubits = bits.shape[-2:]
    step = _CELLS // Shape(qubits).qubits
    for start in range(0, total, step):
        stop = min(start + step, total)
        outcomes = _codes(bits.rows(0, start, stop), "bits", start)
        bases = _codes(recipes.rows(recipes_layer, start, stop), "recipes", start)
        yield local_piece(bases, outcomes, stop / total)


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
