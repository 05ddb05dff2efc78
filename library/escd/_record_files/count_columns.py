"""Which column of a table counts its rows. One that might is never ignored."""

import re
from collections.abc import Sequence

from escd_shared.errors import InputError, excerpt

SAMPLE_ROWS = 2000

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


def count_column(names: Sequence[str], sample: Sequence[Sequence[str]]) -> int | None:
    """`sample` is the first rows, which tell a row number from a count."""
    found: dict[re.Pattern[str], list[int]] = {_COUNT: [], _WEIGHT: [], _REDUNDANT: []}
    for column, name in enumerate(names):
        words = words_of(name)
        kind = next((kind for kind in found if any(map(kind.fullmatch, words))), None)
        if (
            kind is None
            or any(map(_OF_SOMETHING_ELSE.fullmatch, words))
            or words == ["shot", "number"]
        ):
            continue
        values = [row[column].strip() for row in sample if len(row) > column]
        if kind is _COUNT or not (_numbers_rows(values) or set(values) <= {"1", "1.0", ""}):
            found[kind].append(column)
    counts = found[_COUNT]
    if doubtful := counts[1:] + found[_WEIGHT] + ([] if counts else found[_REDUNDANT]):
        raise InputError(
            f"the column {excerpt(names[doubtful[0]])} looks like a count or a weight. If it says "
            "how many shots gave the row's bits, make it the only column named count; if not, "
            "remove it. Weights and probabilities cannot stand for shots"
        )
    return counts[0] if counts else None


def words_of(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _numbers_rows(values: Sequence[str]) -> bool:
    numbers = [int(value) for value in values if re.fullmatch("[0-9]{1,18}", value)]
    return len(numbers) > 4 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
