"""NumPy arrays of PennyLane's `bits` and `recipes`, or of bits alone. Column q is qubit q."""

import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from escd._adapters import mitiq
from escd._record_files.column_names import time_columns
from escd._record_files.file import File
from escd._record_files.row_marks import Marks, jobs_of_rows
from escd._record_files.shelf import Shelved
from escd._record_files.stored_array import StoredArray
from escd._record_files.time_column import moments_of_array
from escd._shots.jobs import Circuit, Job, Shots, streamed
from escd._shots.options import Options
from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape
from escd_shared.times import Moments

_CHOSEN = b"escd: chosen settings"
"""As the zip comment, which other tools pass over."""
_CELLS = 1 << 19
_MAX_SMALL_BYTES = 1 << 30
_RULES = {"bits": (1, "a bit is 0 or 1"), "recipes": (2, "a recipe is 0 (X), 1 (Y) or 2 (Z)")}
_ZIP_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, RuntimeError, UnicodeError, OverflowError),
)


def read_npy(file: File) -> list[Job]:
    with file.path.open("rb") as opened:
        array = StoredArray(opened, strings=True)
        if (size := file.path.stat().st_size) < array.end:
            raise InputError(f"it is cut short: {size:,} bytes cannot hold the shape {array.shape}")
        if size > array.end:
            raise InputError("more follows the first array; save one (2, records, qubits) array")
        if array.holds_strings:
            return streamed([Shots.of(_from_strings(array.whole()))])
        paired = len(array.shape) == 3 and array.shape[0] == 2 and _has_recipes(array, file.options)
        if not paired:
            _require_bits_alone(array, file.options)

    def parts() -> Iterator[Shots]:
        with file.path.open("rb") as array.file:
            yield from _parts(array, array if paired else None, file)

    return streamed(parts()) if paired else _jobs(parts(), array, None, file)


def read_npz(file: File) -> list[Job]:
    with _opened(file) as (archive, members, bits, _):

        def small(name: str) -> NDArray[Any]:
            with archive.open(members[name]) as member:
                return StoredArray(io.BytesIO(member.read(_MAX_SMALL_BYTES)), dates=True).whole()

        timed = [list(members)[at] for at in time_columns(list(members))[-1:]]
        times = _times(timed[0], small(timed[0]).ravel(), bits, file.options) if timed else None
        known = {n: small(n).tolist() for n in ("couplings", "physical_qubits") if n in members}
        layout, chosen = Layout.checked(bits.extent[2], **known), archive.comment == _CHOSEN

    def parts() -> Iterator[Shots]:
        with _opened(file) as (_, _, bits, recipes):
            for each in _parts(bits, recipes, file):
                yield Shots(each.bits, each.bases, chosen, layout=layout)

    return _jobs(parts(), bits, times, file)


@contextmanager
def _opened(
    file: File,
) -> Iterator[tuple[zipfile.ZipFile, dict[str, str], StoredArray, StoredArray | None]]:
    path, options = file.path, file.options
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
            recipes = _member(archive, members, "recipes", stack) if "recipes" in members else None
            if recipes is None:
                if options.bases is None and len(members) > 1:
                    raise InputError(
                        f"there is no array named recipes, only {excerpt(list(members), 200)}; "
                        "save it too, or say how all were measured, as in --bases Z (bases='Z')"
                    )
                _require_bits_alone(bits, options)
            elif len(bits.shape) != 2 or bits.shape != recipes.shape:
                raise InputError(
                    f"bits have shape {bits.shape} and recipes {recipes.shape}; "
                    "both must be (records, qubits)"
                )
            yield archive, members, bits, recipes
    except _ZIP_FAULTS as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def _has_recipes(array: StoredArray, options: Options) -> bool:
    """Whether a (2, T, d) array is bits and recipes, and not two jobs."""
    _, shots, qubits = array.shape
    if options.bases is None or not shots or not qubits:
        return True
    second = array.rows(1, 0, min(shots, max(_CELLS // qubits, 1)))
    return bool(second.max() > 1 or (second == basis_table(options.bases, qubits)).all())


def _require_bits_alone(array: StoredArray, options: Options) -> None:
    if len(array.shape) != 2 and (len(array.shape) not in (1, 3) or options.bases is None):
        raise InputError(
            f"the array has shape {array.shape}; expected (2, records, qubits), with PennyLane's "
            "bits and then its recipes, or with --bases, bits in the shape (shots, qubits), "
            "(jobs, shots, qubits) or (shots,)"
        )


def _times(name: str, values: NDArray[Any], bits: StoredArray, options: Options) -> Moments | None:
    """There is one for each shot, or for each of some jobs of one size."""
    layers, shots, _ = bits.extent
    whole = len(values) and layers * shots % len(values) == 0
    if whole and (layers == 1 or len(values) in (layers, layers * shots)):
        return moments_of_array(name, values, options)
    options.warn(
        f"{name} has {len(values)} entries for {layers * shots} shots, which is one neither for "
        "each shot nor for each job, so it was passed over"
    )
    return None


def _jobs(
    parts: Iterator[Shots], bits: StoredArray, times: Moments | None, file: File
) -> list[Job]:
    layers, shots, _ = bits.extent
    if not layers * shots or (layers == 1 and times is None):
        return streamed(parts)
    shelved = Shelved(file, parts)
    if times is not None and len(times) == shelved.count:
        jobs = np.arange(layers).repeat(shots) if layers > 1 else None
        return jobs_of_rows(shelved, Marks(times, jobs), file.options)
    size, found = shots if times is None else shelved.count // len(times), []
    for number, start in enumerate(range(0, shelved.count, size)):
        own = None if times is None else np.broadcast_to(times[number], size)
        rows = shelved.parts(range(start, start + size), own)
        span = None if own is None else (own[0], own[0])
        found.append(Job([Circuit(rows, span=span)], loose=layers > 1))
    return found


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


def _parts(bits: StoredArray, recipes: StoredArray | None, file: File) -> Iterator[Shots]:
    layers, total, qubits = bits.extent
    layers, step = 1 if recipes else layers, max(_CELLS // Shape(qubits).qubits, 1)
    for layer, start in product(
        range(layers if total else 0), range(0, total if layers else 0, step)
    ):
        stop = min(start + step, total)
        outcomes = _codes(bits.rows(layer, start, stop), "bits", layer * total + start)
        settings = recipes.rows(int(recipes is bits), start, stop) if recipes else None
        yield Shots(outcomes, None if settings is None else _codes(settings, "recipes", start))
        file.report((layer + stop / total) / layers)


def _codes(values: NDArray[Any], name: str, first_row: int) -> Bytes:
    largest, rule = _RULES[name]
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.uint8)
        wrong = (codes != values) | (codes > largest)
    if wrong.any():
        row, qubit = np.argwhere(wrong)[0]
        cure = ". If these are IQ points, they must be classified first, into 0 and 1"
        cure = cure if name == "bits" and values[row, qubit] % 1 else ""
        place = f"{name}[{first_row + row}, {qubit}]"
        raise InputError(f"it holds {values[row, qubit]}, but {rule}{cure}", place)
    return codes
