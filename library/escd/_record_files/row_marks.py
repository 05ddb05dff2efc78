"""What a table says beside its shots: when each row was measured, and in which job and circuit."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from escd._record_files.count_columns import words_of
from escd._record_files.piece import Contents, Options, Piece
from escd._record_files.time_column import TimeColumn, time_columns
from escd._shots.job_order import REORDERED
from escd._shots.jobs import Job, Shots
from escd_shared.arrays import Integers
from escd_shared.errors import InputError
from escd_shared.records import Records, cut_boundaries
from escd_shared.times import Moments, Times

_SUFFIX = "( (id|idx|index|no|number|name))?"
_JOB = re.compile(f"(job|task|run|batch|experiment){_SUFFIX}")
_CIRCUIT = re.compile(f"(circuit|round|setting|pub){_SUFFIX}")

Table = Iterable[tuple[str, Sequence[str]]]
"""Each row's place in the file, and its cells."""


@dataclass(frozen=True)
class Labels:
    codes: Integers
    names: Sequence[str]

    def __getitem__(self, row: int) -> str:
        return self.names[int(self.codes[row])]

    @classmethod
    def counting(cls, count: int) -> "Labels":
        return cls(np.arange(count), list(map(str, range(count))))


@dataclass(frozen=True)
class Marks:
    """An entry stands for `each` records."""

    times: Moments | None = None
    jobs: Labels | None = None
    circuits: Labels | None = None
    each: int = 1

    @property
    def in_time_order(self) -> bool:
        return self.times is None or not (self.times[1:] < self.times[:-1]).any()

    def taken(self, entries: Integers) -> "Marks":
        jobs, circuits = (
            each and Labels(each.codes[entries], each.names) for each in (self.jobs, self.circuits)
        )
        return Marks(None if self.times is None else self.times[entries], jobs, circuits, self.each)


def label_columns(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Those of jobs, and those of circuits."""
    words = [" ".join(words_of(name)) for name in names]
    jobs, circuits = (
        [at for at, each in enumerate(words) if form.fullmatch(each)] for form in (_JOB, _CIRCUIT)
    )
    return jobs, circuits


def label_of(cell: str) -> str:
    return normalize("NFKC", cell).strip()


def read(names: Sequence[str], table: Table, options: Options) -> Marks:
    """`table` is not read if it has no such columns."""
    timed, labelled = time_columns(names), label_columns(names)
    if not timed and not any(labelled):
        return Marks()
    times = TimeColumn(names[timed[-1]] if timed else "")
    known: list[dict[str, int]] = [{}, {}]
    codes = array("q"), array("q")
    for place, cells in table:
        if timed:
            times.add([cells[at] for at in timed], place)
        for columns, own, found in zip(labelled, known, codes, strict=True):
            if columns:
                label = " ".join(label_of(cells[at]) for at in columns)
                found.append(own.setdefault(label, len(own)))
    jobs, circuits = (
        Labels(np.array(found), list(own)) if own else None
        for own, found in zip(known, codes, strict=True)
    )
    return Marks(times.moments(options), jobs, circuits)


def applied(contents: Contents, marks: Marks, options: Options) -> Contents:
    """The single shots of `contents`, in the order of their times and with their marks.

    They are read into memory only if they must be moved.
    """
    regrouped = options.joins_circuits and marks.circuits is not None
    open_to_scan = options.for_scan and options.circuits is None and _has_jobs_of_circuits(marks)
    pieces = contents.pieces
    if regrouped or open_to_scan or not marks.in_time_order:
        records = Records.concatenate([piece.records for piece in pieces])
        if open_to_scan:
            regrouped = bool((records.settings == records.settings[:1]).all())
        if not marks.in_time_order:
            marks, records = _sorted(marks, records)
            options.warn(REORDERED)
        if regrouped:
            return replace(contents, pieces=(), jobs=_jobs(marks, records))
        pieces = [Piece(records, 1)]
    started = None if marks.times is None else marks.times[0]
    return replace(contents, pieces=_marked(pieces, marks), started=started)


def _has_jobs_of_circuits(marks: Marks) -> bool:
    """Whether circuits recur or share a job. Labels that only count up are a series in time."""
    if marks.circuits is None or (count := len(marks.circuits.names)) < 2:
        return False
    runs = 1 + np.count_nonzero(np.diff(marks.circuits.codes))
    return bool(runs > count or (marks.jobs and count > len(marks.jobs.names)))


def _sorted(marks: Marks, records: Records) -> tuple[Marks, Records]:
    assert marks.times is not None
    order = np.argsort(marks.times, kind="stable")
    times, marks = marks.times[order], marks.taken(order)
    if (jobs := marks.jobs) and len(
        tied := np.flatnonzero((times[1:] == times[:-1]) & (np.diff(jobs.codes) != 0))
    ):
        first, second = jobs[tied[0]], jobs[tied[0] + 1]
        raise InputError(
            f"job {first} and job {second} have the same time, so their order is not known; give "
            "finer times, or list the jobs oldest first"
        )
    rows = (order[:, None] * marks.each + np.arange(marks.each)).ravel()
    moved = records.described(settings=records.settings[rows], outcomes=records.outcomes[rows])
    return marks, moved


def _marked(pieces: Iterable[Piece], marks: Marks) -> Iterator[Piece]:
    times = None if marks.times is None else Times.of(marks.times, each=marks.each)
    boundaries, start = _boundaries(marks), 0
    for piece in pieces:
        stop = start + len(piece.records)
        if times and stop > times.ends[-1]:
            raise InputError("the file grew while it was read; read it again")
        own = cut_boundaries(boundaries, start, stop)
        yield piece.described(
            times=times and times.cut(start, stop), boundaries=own if len(boundaries) else None
        )
        start = stop


def _boundaries(marks: Marks) -> Integers:
    """Those of the circuits if each one's rows lie together, or else those of the jobs."""
    labels = [each.codes for each in (marks.jobs, marks.circuits) if each]
    for used in (labels, labels[:1]) if labels else ():
        codes = used[0] * (used[-1].max() + 1) + used[-1]
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        if 1 < len(starts) == len(np.unique(codes)) < len(codes) * marks.each:
            return starts * marks.each
    return np.zeros(0, np.int64)


def _jobs(marks: Marks, records: Records) -> list[Job]:
    assert marks.circuits is not None
    marks = marks.taken(np.arange(len(marks.circuits.codes)).repeat(marks.each))
    assert marks.circuits is not None
    jobs = marks.jobs or Labels(np.zeros(len(records), np.int64), [""])
    codes = jobs.codes * len(marks.circuits.names) + marks.circuits.codes
    order = np.argsort(codes, kind="stable")
    found: dict[int, list[Shots]] = {}
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        shots = Shots(
            records.outcomes[rows],
            records.settings[rows],
            records.chosen,
            name=marks.circuits[rows[0]],
            times=None if marks.times is None else Times.of(marks.times[rows]),
            layout=records.layout,
        )
        found.setdefault(int(jobs.codes[rows[0]]), []).append(shots)
    return [
        Job(f"job {jobs.names[code]}".strip(), sorted(circuits, key=lambda c: by_number(c.name)))
        for code, circuits in found.items()
    ]


def by_number(name: str) -> int:
    """For a stable sort, in which names that are no numbers stay as they are."""
    return int(name) if re.fullmatch("[0-9]{1,18}", name) else -1


def in_natural_order(name: str) -> str:
    """A key by which `job2` comes before `job10`."""
    return re.sub("[0-9]+", lambda number: number[0].zfill(30), name)
