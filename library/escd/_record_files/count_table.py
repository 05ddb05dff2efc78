"""A table with a row for each outcome and its count: circuits in order, or one tally."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from escd._adapters import order_taken
from escd._record_files import hexadecimal, row_marks, spreadsheet_damage
from escd._record_files.piece import Contents, Options, Piece
from escd._record_files.row_marks import Marks, Table
from escd._shots import characters, counts
from escd._shots.job_order import REORDERED
from escd._shots.jobs import Job, shuffling
from escd._shots.records import Records
from escd_shared.errors import InputError, excerpt
from escd_shared.times import Times

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,'’][0-9]{3})+")

TALLY = (
    "it is a tally, in which the order of the shots is lost. They were shuffled, so an "
    "alarm cannot say when a change came; to keep the order, add a column `circuit`"
)

Circuit = list[int]
"""The numbers of its rows."""


class Row(NamedTuple):
    circuit: tuple[str, ...]
    basis: str
    bits: str
    shots: int


@dataclass(frozen=True)
class Columns:
    names: Sequence[str]
    basis: int | None
    bits: int
    count: int | None


def read(table: Table, columns: Columns, options: Options) -> Contents:
    table = list(table)
    rows = _rows(table, columns, options)
    if not any(row.shots for row in rows):
        raise InputError("the file holds no records")
    marks = row_marks.read(columns.names, table, options)
    labels: list[Hashable] = [row.circuit for row in rows]
    circuits = None if columns.count is None else _labelled(rows, labels)
    # On many qubits every count may be 1, but a circuit's rows then share its label.
    if circuits is None and all(row.shots == 1 for row in rows):
        records = Records.from_shots([row.bits for row in rows], [row.basis for row in rows])
        records = records.described(chosen=options.bases is not None)
        contents = Contents("a table", [Piece(records, 1)], takes_order=True)
        return row_marks.applied(contents, marks, options)
    if marks.times is not None:
        labels = list(zip(labels, marks.times.tolist(), strict=True))
        circuits = circuits or _labelled(rows, labels, may_be_single=True)
    circuits = circuits or _consecutive(rows, labels)
    if circuits is None:
        options.warn(TALLY)
        return Contents("counts", [Piece(_tally(rows), 1)], takes_order=True)
    return Contents("counts", takes_order=True, jobs=_jobs(rows, circuits, marks, options))


def _rows(
    table: Sequence[tuple[str, Sequence[str]]], columns: Columns, options: Options
) -> list[Row]:
    labels = sorted(at for kind in row_marks.label_columns(columns.names) for at in kind)
    order = slice(None, None, -1 if options.big_endian else 1)
    written = [spreadsheet_damage.plain(cells[columns.bits]) for _, cells in table]
    width = 0
    if numbers := [each for each in written if characters.is_hexadecimal(each)]:
        hexadecimal.refuse_other_order(options)
        width = hexadecimal.width(numbers, options) if columns.basis is None else 0
    else:
        options.note(order_taken(options.big_endian))
    rows: list[Row] = []
    for (place, cells), bits in zip(table, written, strict=True):
        try:
            qubits = len(rows[0].basis) if rows else 0
            if columns.basis is None:
                basis = options.required_bases()[order]
            else:
                basis = spreadsheet_damage.plain(cells[columns.basis])
            if characters.is_hexadecimal(bits):
                bits = characters.from_hexadecimal(bits, width or len(basis))
            if columns.basis is None and len(basis) == 1:
                # With no letters to give the width, lost zeros cannot be put back.
                characters.check_bits(bits, qubits or width or len(bits))
                basis *= len(bits)
            characters.check_basis(basis, qubits)
            bits = spreadsheet_damage.bits_of(bits, len(basis)).zfill(len(basis))
            shots = 1 if columns.count is None else _count(cells[columns.count])
        except InputError as error:
            raise InputError(error.reason, place) from None
        circuit = tuple(row_marks.label_of(cells[at]) for at in labels)
        rows.append(Row(circuit, basis.upper()[order], bits[order], shots))
    if len({row.basis for row in rows}) > 1:
        codes = characters.bit_codes(characters.table([row.bits[order] for row in rows]))
        spreadsheet_damage.refuse_rounded(codes, None, suspected=False)
    return rows


def _count(cell: str) -> int:
    text = spreadsheet_damage.plain(cell)
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
        raise InputError(f"the count {excerpt(text)} may be thousands or not; write only digits")
    text = re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
    try:
        value: float | str = float(text)
    except ValueError:
        value = cell
    return counts.whole_count(value)


def _labelled(
    rows: Sequence[Row], labels: Sequence[Hashable], may_be_single: bool = False
) -> list[Circuit] | None:
    """The circuits, if labels tell them apart. Their rows may have been sorted by outcome."""
    found: dict[Hashable, dict[str, int]] = {}
    for number, (row, label) in enumerate(zip(rows, labels, strict=True)):
        own = found.setdefault(label, {})
        if row.bits in own or rows[next(iter(own.values()), number)].basis != row.basis:
            return None
        own[row.bits] = number
    circuits = [list(own.values()) for own in found.values()]
    numbers = {own[0]: list(map(row_marks.by_number, rows[own[0]].circuit)) for own in circuits}
    if all(min(each, default=0) >= 0 for each in numbers.values()):
        circuits.sort(key=lambda own: numbers[own[0]])
    return circuits if may_be_single or 1 < len(circuits) < len(rows) else None


def _consecutive(rows: Sequence[Row], labels: Sequence[Hashable]) -> list[Circuit] | None:
    """Runs of rows with one label and basis, if they look like whole circuits."""
    runs: list[dict[str, int]] = []
    for at, row in enumerate(rows):
        same = at and (labels[at - 1], rows[at - 1].basis) == (labels[at], row.basis)
        if not same or row.bits in runs[-1]:
            runs.append({})
        runs[-1][row.bits] = at
    circuits = [list(run.values()) for run in runs]
    if len({sum(rows[at].shots for at in own) for own in circuits}) == 1:
        return circuits
    repeated = len({(row.basis, row.bits) for row in rows}) < len(rows)
    whole = len(rows) >= 1.5 * len(runs) and (repeated or _settings_repeat(rows))
    return circuits if whole else None


def _jobs(
    rows: Sequence[Row], circuits: Sequence[Circuit], marks: Marks, options: Options
) -> list[Job]:
    pairs = [(rows[own[0]].basis, {rows[n].bits: rows[n].shots for n in own}) for own in circuits]
    spans = [] if marks.times is None else [np.sort(marks.times[own]) for own in circuits]
    starts = [span[0] for span in spans]
    # With no column of jobs, circuits that share their time are one job.
    named, shared = [], len(set(starts)) < len(starts)
    for number, shots in enumerate(counts.counted_circuits(pairs)):
        if spans and (total := len(shots.bits)):
            shots = replace(shots, times=Times.of(spans[number][:1], spans[number][-1:], total))
        first = circuits[number][0]
        if marks.jobs:
            job = f"job {marks.jobs[first]}"
        elif starts and marks.circuits and shared:
            job = f"the job at {starts[number]}"
        else:
            job = "the job" if options.joins_circuits else f"circuit {number}"
        named.append((job, replace(shots, name=marks.circuits[first] if marks.circuits else "")))
    # Numbered labels may have put them in order already.
    listed = [start for _, start in sorted(zip(map(min, circuits), starts, strict=False))]
    if listed != sorted(listed):
        options.warn(REORDERED)
    if starts or options.joins_circuits:
        order = {job: at for at, job in enumerate(dict.fromkeys(job for job, _ in named))}
        named.sort(key=lambda each: order[each[0]])
    return [Job(job, [shots for _, shots in own]) for job, own in groupby(named, itemgetter(0))]


def _tally(rows: Sequence[Row]) -> Records:
    """Shuffled, a tally of single shots on random settings is such a sequence again."""
    rows = sorted(rows)
    distinct = Records.from_shots([row.bits for row in rows], [row.basis for row in rows])
    shots = [row.shots for row in rows]
    counts.require_room(sum(shots), distinct.shape.qubits)
    order = np.arange(len(rows)).repeat(shots)[np.argsort(shuffling().random_raw(sum(shots)))]
    return distinct.described(
        settings=distinct.settings[order],
        outcomes=distinct.outcomes[order],
        chosen=_settings_repeat(rows),
        boundaries=np.zeros(1, np.int64),
        unordered=True,
    )


def _settings_repeat(rows: Sequence[Row]) -> bool:
    """Whether far more pairs of shots share a setting than would if each had drawn its own."""
    totals: Counter[str] = Counter()
    for row in rows:
        totals[row.basis] += row.shots
    pairs = sum(math.comb(total, 2) for total in totals.values())
    expected = math.comb(totals.total(), 2) / 3 ** len(rows[0].basis)
    return len(totals) == 1 or bool(pairs > expected + 5 * math.sqrt(expected))
