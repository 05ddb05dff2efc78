"""What a table says beside its shots: when each row was measured, and in which job and circuit."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from escd._record_files.cells import Rows
from escd._record_files.column_names import label_columns, time_columns
from escd._record_files.shelf import Shelved
from escd._record_files.time_column import TimeColumn
from escd._shots.jobs import Circuit, Job, Shots
from escd._shots.options import Options
from escd._shots.ordering import groups_of, order_of
from escd_shared.arrays import Integers
from escd_shared.records import cut_boundaries
from escd_shared.times import Moments

_FEWEST_SHOTS = 32
"""Smaller circuits in several bases are the rounds of one run."""


@dataclass(frozen=True)
class Marks:
    """An entry a row. Labels are numbered as they first appear."""

    times: Moments | None = None
    jobs: Integers | None = None
    circuits: Integers | None = None
    job_names: Sequence[str] = ()
    circuit_names: Sequence[str] = ()

    def job_of(self, row: int) -> str:
        if self.jobs is None:
            return ""
        return f"job {self.job_names[self.jobs[row]] if self.job_names else self.jobs[row]}"

    def circuit_of(self, row: int) -> str:
        if self.circuits is None:
            return self.circuit_names[0] if len(self.circuit_names) == 1 else ""
        return self.circuit_names[int(self.circuits[row])]


def label_of(cell: str) -> str:
    """A spreadsheet may write the label 3 as 3.0."""
    return re.sub(r"^([0-9]+)[.,]00?$", r"\1", normalize("NFKC", cell).strip())


class Labels:
    """Of some columns together."""

    def __init__(self, columns: Sequence[int]) -> None:
        self.columns, self.names = columns, list[str]()
        self._known, self._codes = dict[str, int](), list[Integers]()

    def add(self, rows: Rows) -> None:
        plain = (rows.each(at, label_of) for at in self.columns)
        labels, codes = list(map(" ".join, zip(*plain, strict=True))), {}
        for label in dict.fromkeys(labels):
            codes[label] = self._known.setdefault(label.casefold(), len(self.names))
            if codes[label] == len(self.names):
                self.names.append(label)
        self._codes.append(np.fromiter(map(codes.__getitem__, labels), np.int64))

    def codes(self) -> Integers | None:
        """None if they tell no two rows apart."""
        return np.concatenate(self._codes) if len(self.names) > 1 else None


class Marking:
    """Takes the marks from the blocks of a table as they pass."""

    def __init__(self, names: Sequence[str], timed: Sequence[int] = ()) -> None:
        self._timed = timed or time_columns(names)
        self._times = TimeColumn(names[self._timed[-1]] if self._timed else "")
        self._jobs, self._circuits = map(Labels, label_columns(names))

    def __bool__(self) -> bool:
        return bool(self._timed or self._jobs.columns or self._circuits.columns)

    def of(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        for rows in blocks:
            self._times.add([rows.columns[at] for at in self._timed], rows.place)
            self._jobs.add(rows)
            self._circuits.add(rows)
            yield rows

    def marks(self, options: Options) -> Marks:
        jobs, circuits = self._jobs.codes(), self._circuits.codes()
        if jobs is None and circuits is not None and "".join(self._jobs.names).strip():
            jobs = np.zeros_like(circuits)
        times = self._times.moments(options)
        return Marks(times, jobs, circuits, self._jobs.names, self._circuits.names)


def jobs_of_rows(shots: Shelved, marks: Marks, options: Options) -> list[Job]:
    """For rows that are single shots."""
    count, nothing = shots.count, np.zeros(shots.count, np.int64)
    # Labels that only number the rows say nothing.
    if len(marks.circuit_names) == count:
        marks = replace(marks, circuits=None)
    circuits = nothing if marks.circuits is None else marks.circuits
    codes = (nothing if marks.jobs is None else marks.jobs) * (circuits.max() + 1) + circuits
    if (groups := len(np.unique(codes))) == count:
        marks, codes, groups = replace(marks, jobs=None), circuits, circuits.max() + 1
    order = np.arange(count)
    if marks.times is not None:
        series = None if shots.has_several_bases else marks.circuits
        order = order_of(marks.times, options, series)
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    mixed, how = len(starts) > groups, options.circuits
    drawn = shots.has_several_bases and (mixed or count < _FEWEST_SHOTS * groups)
    as_listed = how == "in-order" or marks.circuits is None
    if groups == 1 or (mixed and as_listed) or (drawn and (how is None or as_listed)):
        if mixed:
            codes = nothing if marks.jobs is None else marks.jobs
            starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        whole = _circuit(shots, order, marks, replace(marks, circuits=None).circuit_of(0))
        if 1 < len(starts) == len(np.unique(codes)):
            whole.parts = _with_boundaries(whole.parts, starts)
        return [Job([whole])]
    found: dict[str, list[Circuit]] = {}
    for rows in (order[each] for each in groups_of(codes[order])):
        circuit = _circuit(shots, rows, marks, marks.circuit_of(rows[0]))
        found.setdefault(marks.job_of(rows[0]), []).append(circuit)
    if marks.jobs is None and not mixed:
        return [Job([each], f"circuit {each.name}", loose=True) for each in found[""]]
    return [Job(sorted(own, key=lambda c: by_number(c.name)), job) for job, own in found.items()]


def _circuit(shots: Shelved, rows: Integers, marks: Marks, name: str) -> Circuit:
    times = None if marks.times is None else marks.times[rows]
    return Circuit(shots.parts(rows, times), name, None if times is None else (times[0], times[-1]))


def _with_boundaries(parts: Iterable[Shots], boundaries: Integers) -> Iterator[Shots]:
    start = 0
    for shots in parts:
        yield replace(shots, boundaries=cut_boundaries(boundaries, start, start + len(shots)))
        start += len(shots)


def by_number(name: str) -> int:
    """For a stable sort, in which names that are no numbers stay as they are."""
    return int(name) if re.fullmatch("[0-9]{1,18}", name) else -1
