"""What the name of a column, or a key, says that it holds."""

import re
from collections.abc import Sequence
from functools import lru_cache

from escd._shots.characters import without_blanks
from escd_shared.errors import InputError, excerpt

_NAMES = {"basis": ("basis", "bases"), "bits": ("bits", "bitstring", "bitstrings")}

_OWNER, _UNIT = "((job|shot|unix|utc|epoch) )?", "( (s|sec|seconds|ms|us|ns|utc))?"
_WHEN = "( (at|on|time|date))?( utc)?"
_TIMES = (
    f"{_OWNER}(measured|finished|completed|ended){_WHEN}|(end|stop|finish|result) (time|date)"
    "|execution end(ed)?",
    f"{_OWNER}started{_WHEN}|start (time|date)",
    f"{_OWNER}(time ?stamps?|date ?times?){_UNIT}",
    f"{_OWNER}times?{_UNIT}",
    f"{_OWNER}dates?",
    f"{_OWNER}(created|creation|submitted|submit){_WHEN}",
)
"""The nearer to the measurement, the earlier."""
_STAMP, _TIME, _DATE = 2, 3, 4

_NUMBERED = "( (id|idx|index|no|number|name))?"
_JOB = f"(job|task|run|batch|experiment){_NUMBERED}"
_CIRCUIT, _ROUND = f"(circuit|pub){_NUMBERED}", f"(round|setting){_NUMBERED}"
_OF_A_ROW = re.compile(r"|unnamed: [0-9]+|(shot|row)?[ _]?(id|idx|index|no|number)?", re.IGNORECASE)
_OF_A_QUBIT = re.compile("q|qb|qubit|b|bit|c|clbit|m|meas|d|det|detector", re.IGNORECASE)
_WITH_A_NUMBER = re.compile(r"(\D*?)[ _\[]?([0-9]{1,9})\]?")

_COUNT = re.compile(r"counts?|occurr?ences?|frequenc(y|ies)|freq|multiplicity|tally|hits")
_REDUNDANT = re.compile(
    r"n|num|number|(n|num)?shots|total|times|samples|repetitions|repeats|reps"
    r"|p|(quasi)?probs?|probabilit(y|ies)|fraction|percent(age)?|share"
)
"""Beside a count, these say nothing new."""
_WEIGHT = re.compile(r"w|weights?|coeffs?|coefficients?")
_OF_SOMETHING_ELSE = re.compile(
    r"id|idx|index|qubits?|hamming|pauli|[kmg]?hz|(circuit|job|run|round)s?"
)


@lru_cache(4096)
def words_of(name: str) -> str:
    """Such as "ended at" for `endedAt`."""
    return " ".join(re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()


def in_natural_order(name: str) -> str:
    """A key by which `job2` comes before `job10`."""
    return re.sub("[0-9]+", lambda number: number[0].zfill(30), name)


def is_like(name: str, words: str) -> bool:
    return re.fullmatch(words, words_of(name)) is not None


def columns_like(names: Sequence[str], words: str) -> list[int]:
    return [at for at, name in enumerate(names) if is_like(name, words)]


def column_named(names: Sequence[str], name: str) -> int | None:
    """That of the `basis`, or of the `bits`."""
    plain = (without_blanks(each).strip("\"'#").replace("_", "").lower() for each in names)
    found = [at for at, each in enumerate(plain) if each in _NAMES[name]]
    if found[1:]:
        raise InputError(f"there are two {name} columns; keep one")
    return found[0] if found else None


def time_columns(names: Sequence[str]) -> list[int]:
    """None, one, or a date and then a time of day."""
    names = ["" if re.search("[0-9]", name) else name for name in names]
    found = {rank: own[0] for rank, form in enumerate(_TIMES) if (own := columns_like(names, form))}
    if min(found, default=0) == _TIME and _DATE in found:
        return [found[_DATE], found[_TIME]]
    return [found[min(found)]] if found else []


def is_timestamp(name: str) -> bool:
    return is_like(name, _TIMES[_STAMP])


def label_columns(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Those of jobs, and those of circuits. A round of several circuits is a job."""
    jobs, circuits, rounds = (columns_like(names, form) for form in (_JOB, _CIRCUIT, _ROUND))
    return (jobs + rounds, circuits) if circuits else (jobs, rounds)


def only_marks_rows(name: str) -> bool:
    """It is an index, a time or a label."""
    return bool(_OF_A_ROW.fullmatch(name) or time_columns([name]) or any(label_columns([name])))


def qubit_columns(names: Sequence[str]) -> dict[int, int]:
    """The column of each qubit in turn, and the number in its name."""
    found = {at: m for at, name in enumerate(names) if (m := _WITH_A_NUMBER.fullmatch(name))}
    qubits = {at: int(m[2]) for at, m in found.items() if not _OF_A_ROW.fullmatch(names[at])}
    known = {at: n for at, n in qubits.items() if _OF_A_QUBIT.fullmatch(found[at][1])}
    # Numbers that count from 0 are taken for qubits', whatever stands before them.
    qubits = qubits if list(qubits.values()) == list(range(len(qubits))) else known
    # With no well-known name, they must be several, or the other names must be well known.
    several = len(qubits) > (2 if all(names[at].isdecimal() for at in qubits) else 1)
    others = (name for at, name in enumerate(names) if at not in qubits)
    if len(set(qubits.values())) < len(qubits):
        return {}
    if not (known or several or all(map(only_marks_rows, others))):
        return {}
    counting = sorted(qubits.values()) == list(range(len(qubits)))
    return dict(sorted(qubits.items(), key=lambda item: item[1])) if counting else qubits


def count_column(names: Sequence[str], sample: Sequence[Sequence[str]]) -> int | None:
    """One that might count is never ignored. `sample` has each column's first cells."""
    found: dict[re.Pattern[str], list[int]] = {_COUNT: [], _WEIGHT: [], _REDUNDANT: []}
    for column, (name, cells) in enumerate(zip(names, sample, strict=True)):
        words = words_of(name).split()
        kind = next((kind for kind in found if any(map(kind.fullmatch, words))), None)
        other = any(map(_OF_SOMETHING_ELSE.fullmatch, words)) or words == ["shot", "number"]
        if kind is None or other:
            continue
        if kind is _COUNT or not (numbers_rows(cells) or set(cells) <= {"1", "1.0", ""}):
            found[kind].append(column)
    counts = found[_COUNT]
    if doubtful := counts[1:] + found[_WEIGHT] + ([] if counts else found[_REDUNDANT]):
        raise InputError(
            f"the column {excerpt(names[doubtful[0]])} looks like a count or a weight. If it says "
            "how many shots gave the row's bits, make it the only column named count; if not, "
            "remove it. Weights and probabilities cannot stand for shots"
        )
    return counts[0] if counts else None


def numbers_rows(cells: Sequence[str]) -> bool:
    numbers = [int(cell) for cell in cells[:2000] if re.fullmatch("[0-9]{1,18}", cell)]
    return len(numbers) > 4 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
