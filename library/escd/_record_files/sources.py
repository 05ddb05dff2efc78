"""Where records come from: a path, a pipe, an open file, or another library's object."""

import io
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from escd._adapters import library_of, mitiq, pandas, pennylane, povm_toolbox, type_name
from escd._record_files import several_files
from escd._record_files.formats import recognise
from escd._record_files.piece import Contents, Options, Piece
from escd._shots.sampler_results import jobs_of
from escd_shared.errors import InputError
from escd_shared.records import Records


def name_of(source: object) -> Path:
    """What messages call it."""
    if paths := paths_in(source):
        more = len(paths) - 1
        return Path(f"{paths[0]} and {more} more") if more else paths[0]
    name = None
    if hasattr(source, "read") and library_of(source) != "pandas":
        name = getattr(source, "name", None)
    return Path(name if isinstance(name, str | PathLike) else "records")


def paths_in(source: object) -> list[Path]:
    """Empty, unless it is a path or a list of paths. A bitstring is none."""
    items = source if isinstance(source, list | tuple) else [source]
    if isinstance(source, str) or all(_is_path(each) for each in items):
        return [Path(each) for each in items]  # type: ignore[arg-type]
    return []


def _is_path(value: object) -> bool:
    return isinstance(value, PathLike) or (isinstance(value, str) and not value.isdecimal())


def _is_samplers(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    module = "qiskit.primitives.containers"
    return bool(items) and all(type(each).__module__.startswith(module) for each in items)


def parts_of(records: Any) -> Iterable[object]:
    """Consecutive sources, of which most arguments are just one."""
    single = (
        not isinstance(records, Iterable)
        or isinstance(records, str | bytes | dict | np.ndarray)
        or hasattr(records, "read")
        or library_of(records)
        or mitiq.is_shadow(records)
        or pennylane.is_shadow(records)
    )
    match records:
        # Rows of bits, or bitstrings, are one mistake and not many sources.
        case [list() | int(), *_]:
            single = True
        case [str(first), *_] if first.isdecimal():
            single = True
    return [records] if single else records


def contents_of(source: Any, options: Options, stack: ExitStack) -> Contents:
    if paths := paths_in(source):
        readable = {
            path: _copied(stack.enter_context(path.open("rb")), stack)
            for path in paths
            if path.is_fifo()
        }
        return several_files.read(paths, readable, options)
    if library_of(source) == "pandas":
        source = io.StringIO(pandas.as_csv(source))
    if hasattr(source, "read"):
        return recognise(_copied(source, stack), options)
    if _is_samplers(source) and not povm_toolbox.is_result(source):
        if options.bases is None:
            raise InputError(
                "a Sampler's result has no bases; use Records.from_sampler(result, 'Z')"
            )
        return Contents(type_name(source), jobs=jobs_of(source))
    records = _converted(source)
    return Contents(type_name(source), [Piece(records, 1)], getattr(records, "first_index", 0))


def _converted(source: Any) -> Records:
    if isinstance(source, Records):
        return source
    if pennylane.is_shadow(source):
        return pennylane.records(source)
    if mitiq.is_shadow(source):
        return mitiq.records(*source)
    if povm_toolbox.is_result(source):
        return povm_toolbox.records(source)
    raise InputError(
        f"expected Records, not {type_name(source)}. They come from a path, an open file, a "
        "DataFrame, PennyLane's ClassicalShadow, or a result of Mitiq or povm-toolbox; for other "
        "data use Records.from_shots, from_counts, from_sampler or from_pennylane"
    )


def _copied(file: Any, stack: ExitStack) -> Path:
    """The readers look ahead and go back, which a pipe or an open file may not allow."""
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="escd-"))) / "records"
    # The ending tells Stim's formats.
    copy = copy.with_name(copy.name + name_of(file).suffix)
    try:
        text = isinstance(file.read(0), str)
        with copy.open("w", encoding="utf-8", newline="") if text else copy.open("wb") as target:
            shutil.copyfileobj(file, target)
    except UnicodeError:
        raise InputError("it is not text in that encoding; open it with mode 'rb'") from None
    except ValueError as error:
        raise InputError(f"it cannot be read: {error}") from None
    return copy
