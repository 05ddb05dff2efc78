"""pyGSTi's time series: a character a shot, or each circuit's times and outcomes.

The circuits are one job, and an outcome has its first qubit leftmost.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from escd._record_files.file import File
from escd._record_files.text_blocks import chunks
from escd._record_files.time_column import unix_or_relative
from escd._shots import characters, counts
from escd._shots.jobs import Circuit, Job, Shots
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.times import Times

_DIRECTIVE = re.compile(r"^[ \t]*## +(\S+) *= *(.*\S)", re.MULTILINE)
_FIELDS = ("times:", "outcomes:", "repetitions:", "aux:")

Line = tuple[str, list[str]]
"""Its place, and its words."""


def recognises(head: str) -> bool:
    names = [name for name, _ in _DIRECTIVE.findall(head[:10_000])]
    known = any(len(name) == 1 or name in ("Outcomes", "Columns") for name in names)
    circuit = re.search(r"^[ \t]*(\{\}|[\[(]*(G\w|rho\w|\])).*[ \n]", head[:100_000], re.MULTILINE)
    return bool(circuit and (known or re.search(r"^times:.*\noutcomes:", head, re.MULTILINE)))


def read(file: File) -> list[Job]:
    text = "".join(block.text for block in chunks(file))
    lines = [
        (f"line {number}", words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := line.partition("#")[0].strip("\ufeff\x1a").split())
    ]
    labels = {name: label for name, label in _DIRECTIVE.findall(text) if len(name) == 1}
    if any(words[0] in _FIELDS for _, words in lines):
        circuits = [(line[1], _timed(line, fields)) for line, fields in _blocks(lines)]
    elif labels:
        circuits = [(line[1][:-1], _series(line, labels)) for line in lines]
    else:
        raise InputError(
            "this pyGSTi data set holds only totals, and no time series; write it with "
            "with_times=True, or give the counts as a table"
        )
    return [Job([Circuit.of(shots, program=" ".join(words)) for words, shots in circuits])]


def _series(line: Line, labels: dict[str, str]) -> Shots:
    place, (*circuit, series) = line
    if not circuit:
        raise InputError("expected a circuit, and then a character for each of its shots", place)
    if unknown := set(series) - labels.keys():
        raise InputError(
            f"no line such as '## {min(unknown)} = 01' says what that outcome is", place
        )
    bits = _bits([labels[each] for each in series], place)
    return Shots(bits, layout=_layout(circuit[-1], bits))


def _blocks(lines: Sequence[Line]) -> Iterator[tuple[Line, dict[str, Line]]]:
    starts = [at for at, (_, words) in enumerate(lines) if words[0] not in _FIELDS]
    if starts[:1] != [0]:
        raise InputError("expected a circuit above its times and outcomes", lines[0][0])
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        fields = {words[0]: (place, words[1:]) for place, words in lines[start + 1 : stop]}
        if len(fields) < stop - start - 1 or not {"times:", "outcomes:"} <= fields.keys():
            raise InputError(
                "a circuit needs one line of times and one of outcomes", lines[start][0]
            )
        yield lines[start], fields


def _timed(circuit: Line, fields: dict[str, Line]) -> Shots:
    place, outcomes = fields["outcomes:"]
    if not outcomes:
        return Shots(np.empty((0, 0), np.uint8))
    bits = _bits(outcomes, place)
    times, repetitions = (
        _numbers(fields.get(name, (place, ["1"] * len(bits))), len(bits))
        for name in ("times:", "repetitions:")
    )
    try:
        repeats = np.array([counts.whole_count(each) for each in repetitions.tolist()], object)
        counts.require_room(repeats.sum(), bits.shape[1])
    except InputError as error:
        raise InputError(error.reason, fields["repetitions:"][0]) from None
    order = np.argsort(times, kind="stable")
    rows = order.repeat(repeats.astype(np.int64)[order])
    if not len(rows):
        return Shots(bits[:0])
    # pyGSTi writes six digits, which is too few for a date.
    rounded = any("e" in each.lower() for each in fields["times:"][1])
    moments = times if rounded else unix_or_relative(times)
    shots = Shots(bits[rows], times=Times.of(moments[rows]), layout=_layout(circuit[1][-1], bits))
    if repeats.max() == 1:
        return shots
    # Rounded times may tie, but a tally lists each outcome once.
    tallies, seen = [], set[str]()
    for row, before in zip(order.tolist(), [None, *times[order]], strict=False):
        if new := bool(times[row] != before or outcomes[row] in seen):
            seen = set()
        seen.add(outcomes[row])
        tallies.append(new)
    numbers = np.cumsum(tallies).repeat(repeats.astype(np.int64)[order])
    return replace(shots, counted=True, boundaries=np.flatnonzero(np.diff(numbers, prepend=0)))


def _numbers(line: Line, count: int) -> np.ndarray:
    place, words = line
    try:
        numbers = np.array(list(map(float, words)))
    except ValueError:
        numbers = np.array([np.nan])
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"expected {count} numbers, one for each outcome", place)
    return numbers


def _bits(outcomes: Sequence[str], place: str) -> Bytes:
    try:
        for outcome in dict.fromkeys(outcomes):
            characters.check_bits(outcome, len(outcomes[0]))
    except InputError:
        raise InputError(
            f"the outcome {excerpt(outcome)} is not a bit for each qubit, such as 01", place
        ) from None
    return characters.bit_codes(characters.table(outcomes))


def _layout(circuit: str, bits: Bytes) -> Layout:
    """A circuit may end in its qubits, as in `Gx:3@(3,4)` or `@(Q3)`."""
    found = re.search(r"@\((Q?[0-9]{1,9}(,Q?[0-9]{1,9})*)\)$", circuit)
    qubits = tuple(map(int, re.findall("[0-9]+", found[1]))) if found else ()
    return Layout(qubits if len(set(qubits)) == len(qubits) == bits.shape[1] else ())
