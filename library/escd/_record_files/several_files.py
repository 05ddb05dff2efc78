"""Several files, or the files in a folder, as one run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from escd._record_files.formats import recognise
from escd._record_files.job_pieces import pieces_of
from escd._record_files.piece import Contents, Options, Piece, naming
from escd._record_files.row_marks import in_natural_order
from escd._shots.job_order import REORDERED, require_one_clock
from escd_shared.errors import InputError
from escd_shared.records import Records


def read(given: Sequence[Path], copies: Mapping[Path, Path], options: Options) -> Contents:
    """In the order of their times; with none, as given, and a folder's by their names.

    `copies` are read in place of pipes.
    """
    folders = {path: _files_in(path) for path in given if path.is_dir()}
    files = []
    for path in (file for each in given for file in folders.get(each, [each])):
        with naming(path):
            files.append((path, recognise(copies.get(path, path), options)))
    if len(files) == 1:
        return replace(files[0][1], pieces=_named(*files[0], options), jobs=())
    starts = [_start(contents) for _, contents in files]
    dated = [None if each is None else isinstance(each, np.datetime64) for each in starts]
    if len(set(dated)) > 1 and options.in_given_order and not folders:
        dated = [False] * len(files)
    require_one_clock([str(path) for path, _ in files], dated)
    if not dated[0]:
        for paths in folders.values():
            _check_names(paths, options)
    fixed = [contents for _, contents in files if not contents.takes_order]
    merged = Contents(fixed[0].format if fixed else "files", takes_order=not fixed)
    # Times that are no dates may count from the start of each file.
    if dated[0] is False:
        options.warn("its files' times cannot be compared, so they were not used")
        files = [(path, _without_times(contents, options)) for path, contents in files]
    if all(contents.jobs for _, contents in files):
        return replace(
            merged,
            jobs=[
                replace(job, name=f"{job.name} of {path}" if each.jobs[1:] else str(path))
                for path, each in files
                for job in each.jobs
            ],
        )
    if dated[0] and starts != sorted(starts):
        options.warn(REORDERED)
        files = [files[number] for number in sorted(range(len(files)), key=starts.__getitem__)]
    return replace(merged, pieces=_in_turn(files, options), first_index=files[0][1].first_index)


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
    forms = {re.sub("[0-9]+", "0", str(path.with_suffix(""))) for path in paths}
    if len(forms) > 1 and all(re.search("[0-9][A-Za-z]|[A-Za-z][0-9]", p.stem) for p in paths):
        raise InputError(
            f"its files have no dates, and names such as {paths[0].name} and {paths[1].name} do "
            "not tell their order; list them one by one, oldest first"
        )
    options.warn("its files have no dates, so they were taken in the order of their names")


def _start(contents: Contents) -> Any:
    starts = [times.span[0] for job in contents.jobs if (times := job.times)]
    return min(starts) if starts else contents.started


def _without_times(contents: Contents, options: Options) -> Contents:
    pieces = (piece.described(times=None) for piece in pieces_of(contents, options))
    return replace(contents, pieces=pieces, jobs=())


def _named(path: Path, contents: Contents, options: Options) -> Iterator[Piece]:
    with naming(path):
        yield from pieces_of(contents, options)


def _in_turn(files: Sequence[tuple[Path, Contents]], options: Options) -> Iterator[Piece]:
    earlier: tuple[Path, Records] | None = None
    for number, (path, contents) in enumerate(files):
        for piece in _named(path, contents, options):
            if earlier and earlier[0] is not path:
                _require_to_follow(path, piece.records, *earlier)
            earlier = path, piece.records
            yield replace(piece, progress=(number + piece.progress) / len(files), lines=None)


def _require_to_follow(path: Path, records: Records, earlier_path: Path, earlier: Records) -> None:
    if records.shape != earlier.shape:
        raise InputError(
            f"{earlier_path} has {earlier.shape}, and {path} has {records.shape}; read them apart"
        )
    a, b = earlier.layout, records.layout
    moved = a.physical_qubits and b.physical_qubits and a.physical_qubits != b.physical_qubits
    if moved or a.circuits != b.circuits:
        raise InputError(
            f"{earlier_path} and {path} have other circuits, or other qubits of the device; read "
            "them apart"
        )
    # Two exports may each have a part of one batch, and so both have its whole span.
    if records.times and earlier.times and records.times.started[0] < earlier.times.started[-1]:
        raise InputError(
            f"{earlier_path} and {path} overlap in time, so they are not one run; read them apart"
        )
