"""Where shots come from: files and folders, a pipe, an open file, or another library's object."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from escd._adapters import library_of, mitiq, pandas, pennylane, povm_toolbox, type_name
from escd._record_files import formats, value_table
from escd._record_files.column_names import in_natural_order
from escd._record_files.file import File, naming
from escd._record_files.value_table import Readings
from escd._shots.circuits import differ_in_words
from escd._shots.jobs import Circuit, Job, Shots, streamed
from escd._shots.options import Options
from escd._shots.ordering import clock_of
from escd._shots.sampler_results import jobs_of
from escd._shots.tables import bit_table
from escd_shared.errors import InputError
from escd_shared.records import Records

_BYTES_IN_MEMORY = 1 << 16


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


def parts_of(records: Any) -> Iterable[object]:
    """Consecutive sources, of which most arguments are just one."""
    single = (
        not isinstance(records, Iterable)
        or isinstance(records, str | bytes | dict | np.ndarray)
        or hasattr(records, "read")
        or paths_in(records)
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


def held_by(
    source: Any, options: Options, stack: ExitStack, report: Callable[[float], None]
) -> list[Job] | Readings:
    """What `stack` is given stays open for as long as the jobs are read."""
    if library_of(source) == "pandas":
        source = io.StringIO(pandas.as_csv(source))
    if not paths_in(source) and not hasattr(source, "read"):
        return _of_object(source, options)
    shelf = stack.enter_context(tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY))  # noqa: SIM115
    folders = {path: _files_in(path) for path in paths_in(source) if path.is_dir()}
    paths = [path for each in paths_in(source) for path in folders.get(each, [each])]
    shares = np.zeros(len(paths) or 1)

    def reported(number: int, share: float) -> None:
        shares[number] = share
        report(float(shares.mean()))

    files: list[tuple[Path, list[Job]]] = []
    readings: list[Readings] = []
    for number, path in enumerate(paths or [name_of(source)]):
        with naming(path):
            if paths and path.is_fifo():
                source = stack.enter_context(path.open("rb"))
            readable = _copied(source, stack) if not paths or path.is_fifo() else path
            held = formats.read(File(readable, options, shelf, partial(reported, number)))
            if (files and isinstance(held, dict)) or (readings and isinstance(held, list)):
                raise InputError("shots and tables of values are not one run; read them apart")
        if isinstance(held, dict):
            readings.append(held)
        else:
            files.append((path, held))
    return value_table.joined(readings) if readings else _of_files(files, folders, options)


def _of_files(
    files: Sequence[tuple[Path, list[Job]]], folders: dict[Path, list[Path]], options: Options
) -> list[Job]:
    clocks = {clock_of(job) for _, jobs in files for job in jobs if job.circuits}
    for paths in folders.values() if "a date" not in clocks else ():
        _check_names(paths, options)
    # Times that are no dates may count from the start of each file.
    comparable = clocks == {"a date"} or (len(clocks) > 1 and not options.in_given_order)
    if untimed := len(files) > 1 and clocks != {"no time"} and not comparable:
        options.warn("its files' times cannot be compared, so they were not used")
    found = []
    for path, jobs in files:
        for number, job in enumerate(jobs):
            for circuit in (each for each in job.circuits if each.parts != []):
                circuit.parts = _named(path, circuit.parts, untimed)
                circuit.span = None if untimed else circuit.span
            name = job.name or f"job {number}"
            name = str(path) if len(jobs) == 1 else f"{name} of {path}" if files[1:] else name
            found.append(replace(job, name=name, file=str(path)))
    return found


def _named(path: Path, parts: Iterable[Shots], untimed: bool) -> Iterator[Shots]:
    with naming(path):
        yield from (replace(each, times=None) if untimed else each for each in parts)


def _files_in(folder: Path) -> list[Path]:
    """At any depth, since some providers give each job a folder. Hidden files are not records."""
    found = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]
    if not found:
        raise InputError(f"cannot read records from {folder}, which holds no files")
    return sorted(found, key=lambda path: in_natural_order(str(path)))


def _check_names(paths: Sequence[Path], options: Options) -> None:
    if len(paths) < 2:
        return
    in_words = differ_in_words(str(path.with_suffix("")) for path in paths)
    if in_words and all(re.search("[0-9][A-Za-z]|[A-Za-z][0-9]", p.stem) for p in paths):
        raise InputError(
            f"its files have no dates, and names such as {paths[0].name} and {paths[1].name} do "
            "not tell their order; list them one by one, oldest first"
        )
    options.warn("its files have no dates, so they were taken in the order of their names")


def _of_object(source: Any, options: Options) -> list[Job]:
    items = source if isinstance(source, list | tuple) and source else [source]
    if options.code and isinstance(source, np.ndarray):
        return streamed([Shots(bit_table(source))])
    if isinstance(source, Records):
        records = source
    elif pennylane.is_shadow(source):
        records = pennylane.records(source)
    elif mitiq.is_shadow(source):
        records = mitiq.records(*source)
    elif povm_toolbox.is_result(source):
        records = povm_toolbox.records(source)
    elif all(type(each).__module__.startswith("qiskit.primitives.containers") for each in items):
        jobs = jobs_of(source)
        if options.bases is None:
            raise InputError(
                "a Sampler's result has no bases; use Records.from_sampler(result, 'Z')"
            )
        return jobs
    else:
        raise InputError(
            f"expected Records, not {type_name(source)}. They come from a path, an open file, a "
            "DataFrame, PennyLane's ClassicalShadow, or a result of Mitiq or povm-toolbox; for "
            "other data use Records.from_shots, from_counts, from_sampler or from_pennylane"
        )
    shots = Shots.of(records)
    if isinstance(options.circuits, int) and records.rounds == len(records):
        shots = replace(shots, bases=records.settings, chosen=records.chosen, records=None)
    return [Job([Circuit.of(shots)], first_index=getattr(records, "first_index", 0))]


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
