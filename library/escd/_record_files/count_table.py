"""A table of counts, with a row for each outcome or a row for each circuit."""

import ast
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from escd._record_files import column_names as named
from escd._record_files import spreadsheet_damage
from escd._record_files.cells import Rows
from escd._record_files.row_marks import Marks, by_number, label_of
from escd._shots import counts
from escd._shots.circuits import FEW
from escd._shots.jobs import Circuit, Job, Shots
from escd_shared.errors import InputError, excerpt
from escd_shared.times import Times

PROBABILITIES = (
    "it holds probabilities, not shots. They say neither how much was measured nor in what "
    "order; give the shots, or the raw counts as whole numbers"
)
OUTCOME = re.compile("[01][01 ]*|0[xX][0-9a-fA-F]+")

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,'’][0-9]{3})+")
_WHOLE = re.compile(r"[0-9]+(\.0*|(\.[0-9]+)?[eE]\+[0-9]+)?")
_MAPPING = re.compile(r"(?:\w+\()?(\{\s*[\"'][0-9].*\})\)?", re.DOTALL)

Group = list[int]
"""The rows of one circuit."""


def count_of(cell: str) -> int:
    text = spreadsheet_damage.plain(cell)
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
        raise InputError(f"the count {excerpt(text)} may be thousands or not; write only digits")
    text = re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
    try:
        value: float | str = float(text)
    except ValueError:
        value = cell
    return counts.whole_count(value)


def _outcomes(names: Sequence[str]) -> dict[int, str]:
    return {at: name for at, name in enumerate(map(label_of, names)) if OUTCOME.fullmatch(name)}


def has_a_circuit_a_row(names: Sequence[str], sample: Sequence[Sequence[str]]) -> bool:
    """Whether a cell has all its counts, or each outcome has a column."""
    if any(_MAPPING.fullmatch(cells[0]) for cells in sample):
        return True
    outcomes = _outcomes(names)
    others = [name for at, name in enumerate(names) if at not in outcomes]
    if len(outcomes) < 2 or any(map(str.isdecimal, others)):
        return False
    try:
        table = np.array([[count_of(cell or "0") for cell in sample[at]] for at in outcomes], float)
    except InputError:
        return False
    if not any(others) and all(not cell.strip("01") for at in outcomes for cell in sample[at]):
        return False
    # Columns named 10 and 11 may also be two qubits' readings.
    return np.ptp(table.sum(axis=0)) == 0 or any(re.match("0.", names[at]) for at in outcomes)


def lengthened(names: Sequence[str], blocks: Iterable[Rows]) -> tuple[list[str], list[Rows]]:
    """From a row for each circuit to one for each outcome. A circuit's rows share their line."""
    outcomes = _outcomes(names)
    # A spreadsheet drops the leading zeros of a header too.
    width = max((len(name) for name in outcomes.values() if name.isdecimal()), default=0)
    kept = named.columns_like(names, "bas[ie]s|.*weight.*")
    kept += [at for at, name in enumerate(names) if named.only_marks_rows(name)]
    found, column = [], None
    for rows in blocks:
        mappings = [at for at, own in enumerate(rows.columns) if _is_mapping(own[0])]
        if mappings[1:]:
            listed = excerpt([names[at] for at in mappings])
            raise InputError(f"the columns {listed} all hold counts; give each circuit a row")
        if (column := mappings[0] if mappings else column) is None and not outcomes:
            raise InputError("it has no counts such as {'01': 3}", rows.place(0))
        if column is None:
            for at in set(range(min(outcomes) - 1, max(outcomes) + 2)) - {*outcomes, *kept, -1}:
                is_total = at == len(names) or named.is_like(names[at], "(.* )?(shots|total|n)")
                if not is_total and _WHOLE.fullmatch(rows.columns[at][0]):
                    raise InputError(
                        f"the column {excerpt(names[at])} may hold counts, but is named for no "
                        "outcome; rename it, or move it away from those that are"
                    )
            keys = [name.zfill(width) for name in outcomes.values()]
            cells = zip(*(rows.columns[at] for at in outcomes), strict=True)
            tallies = [list(zip(keys, (each or 0 for each in own), strict=True)) for own in cells]
        elif isinstance(rows.columns[column][0], str):
            tallies = rows.each(column, _items)
        else:
            tallies = list(map(_items, rows.columns[column]))
        each = [row for row, own in enumerate(tallies) for _ in own]
        columns = [[rows.columns[at][row] for row in each] for at in kept]
        columns += [[str(pair[side]) for own in tallies for pair in own] for side in (0, 1)]
        found += [Rows(rows.lines[each], columns, rows.noun)] if each else []
    return [*(names[at] for at in kept), "bits", "count"], found


def _is_mapping(cell: Any) -> bool:
    return isinstance(cell, Mapping) or _MAPPING.fullmatch(cell) is not None


def _items(cell: Any) -> list[tuple[Any, Any]]:
    """From a mapping, or from one as Python or JSON writes it."""
    try:
        if isinstance(cell, str):
            text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", _MAPPING.sub(r"\1", cell))
            cell = ast.literal_eval(text)
        items = list(cell.items())
    except (ValueError, TypeError, SyntaxError, AttributeError, RecursionError, MemoryError):
        raise InputError(f"{excerpt(cell)} is no set of counts such as {{'01': 3}}") from None
    if items and all(isinstance(share, float) and share <= 1 for _, share in items):
        raise InputError(PROBABILITIES)
    return items


def jobs_of(
    rows: Shots, totals: Sequence[int], marks: Marks, entries: Sequence[int] | None
) -> list[Job] | None:
    """None if the rows are single shots. `entries` has each one's circuit, if that is known."""
    counts.require_room(sum(totals), rows.bits.shape[1])
    outcomes = [each.tobytes() for each in rows.bits]
    bases = [b""] * len(rows) if rows.bases is None else [each.tobytes() for each in rows.bases]
    labels: list[Hashable] = [(marks.job_of(n), marks.circuit_of(n)) for n in range(len(rows))]
    if entries is not None:
        groups = _labelled(outcomes, bases, entries)
        if groups is None:
            raise InputError("a circuit has the same outcome twice, so counts would be lost")
        return _jobs(rows, totals, groups, marks)
    groups = _labelled(outcomes, bases, labels)
    # On many qubits every count may be 1, but a circuit's rows then share its label.
    if groups and 1 < len(groups) < len(rows):
        numbers = [_numbers(marks, own[0]) for own in groups]
        if all(min(each) >= 0 for each in numbers):
            groups = [own for _, own in sorted(zip(numbers, groups, strict=True))]
        return _jobs(rows, totals, groups, marks)
    if set(totals) == {1}:
        return None
    groups = None
    if marks.times is not None:
        labels = list(zip(labels, marks.times.tolist(), strict=True))
        groups = _labelled(outcomes, bases, labels)
    if groups := groups or _consecutive(outcomes, bases, labels, totals):
        return _jobs(rows, totals, groups, marks)
    # Shuffled, a tally of single shots on random settings is such a sequence again.
    order = np.lexsort([totals, *rows.bits.T, *(() if rows.bases is None else rows.bases.T)])
    tally = rows.taken(order.repeat(np.array(totals)[order]))
    tally = replace(tally, counted=True, chosen=_settings_repeat(bases, totals))
    return [Job([Circuit.of(tally)], loose=True)]


def _numbers(marks: Marks, row: int) -> list[int]:
    labels = marks.job_of(row).removeprefix("job "), marks.circuit_of(row)
    return [by_number(word) for word in " ".join(labels).split()] or [-1]


def _labelled(
    outcomes: Sequence[bytes], bases: Sequence[bytes], labels: Sequence[Hashable]
) -> list[Group] | None:
    """The circuits, if labels tell them apart. Their rows may have been sorted by outcome."""
    found: dict[Hashable, dict[bytes, int]] = {}
    for row, label in enumerate(labels):
        own = found.setdefault(label, {})
        if outcomes[row] in own or bases[next(iter(own.values()), row)] != bases[row]:
            return None
        own[outcomes[row]] = row
    return [list(own.values()) for own in found.values()]


def _consecutive(
    outcomes: Sequence[bytes],
    bases: Sequence[bytes],
    labels: Sequence[Hashable],
    totals: Sequence[int],
) -> list[Group] | None:
    """Runs of rows with one label and basis, if they look like whole circuits."""
    runs: list[dict[bytes, int]] = []
    for row, outcome in enumerate(outcomes):
        same = row and (labels[row - 1], bases[row - 1]) == (labels[row], bases[row])
        if not same or outcome in runs[-1]:
            runs.append({})
        runs[-1][outcome] = row
    groups = [list(run.values()) for run in runs]
    if len({sum(totals[row] for row in own) for own in groups}) == 1:
        return groups
    repeated = len(set(zip(bases, outcomes, strict=True))) < len(outcomes)
    whole = len(outcomes) >= 1.5 * len(runs) and (repeated or _settings_repeat(bases, totals))
    return groups if whole else None


def _settings_repeat(bases: Sequence[bytes], totals: Sequence[int]) -> bool:
    """Whether far more pairs of shots share a setting than would if each had drawn its own."""
    shots: Counter[bytes] = Counter()
    for basis, total in zip(bases, totals, strict=True):
        shots[basis] += total
    pairs = sum(math.comb(total, 2) for total in shots.values())
    expected = math.comb(shots.total(), 2) / 3 ** len(bases[0])
    return len(shots) == 1 or bool(pairs > expected + 5 * math.sqrt(expected))


def _jobs(rows: Shots, totals: Sequence[int], groups: Sequence[Group], marks: Marks) -> list[Job]:
    circuits = []
    for own in groups:
        bases = None if rows.bases is None else rows.bases[own[:1]]
        shots = counts.expanded(rows.bits[own], [totals[row] for row in own], bases)
        if marks.times is not None and len(shots):
            span = np.sort(marks.times[own])
            shots = replace(shots, times=Times.of(span[:1], span[-1:], len(shots)))
        circuits.append(Circuit.of(shots, marks.circuit_of(own[0])))
    starts = [None if marks.times is None else marks.times[own[0]] for own in groups]
    # Circuits that share their time are one job, unless a coarse clock may be the reason.
    sizes = set(Counter(starts).values())
    regular = len(sizes) == 1 and (len(set(starts)) > 1 or len(starts) <= FEW)
    by_time = marks.times is not None and max(sizes) > 1 and (regular or marks.circuits is not None)
    found: dict[Hashable, tuple[str, list[Circuit]]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for number, (circuit, own, start) in enumerate(zip(circuits, groups, starts, strict=True)):
        key: Hashable
        if job := marks.job_of(own[0]):
            seen[job, circuit.name] += 1
            key = job, start if marks.circuits is None else seen[job, circuit.name]
        else:
            key, job = (start, f"the job at {start}") if by_time else (number, f"entry {number}")
        found.setdefault(key, (job, []))[1].append(circuit)
    return [Job(own, job, marks.jobs is None and not by_time) for job, own in found.values()]
