"""Whether detection events come in the pairs that a circuit's errors fire. Misread ones do not."""

from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Bytes, Floats, Integers
from escd_shared.code import Code

_BITS_CHECKED, _MANY_EVENTS, _FEW_PAIRED = 1 << 20, 2000, 0.45
"""Of a right reading's events, about all are in pairs, and of a wrong one's about a fifth."""

_SOME_PAIRED, _STANDARD_ERRORS = 0.25, 6
"""The share of the usual pairs that tells a cut through a shot from the end of one."""

_NEXT_IN_FILE = 1, 64
"""The shot whose bits follow a shot's own: in b8, and in ptb64."""


class EventPairs(NamedTuple):
    shots: Bytes
    code: Code
    covariances: Floats
    """Of each pair of detectors that one error fires."""


def pairs_in(events: Bytes, code: Code) -> EventPairs | None:
    """Those of the first shots, if they are enough to tell."""
    own, some = code.tables, events[: _BITS_CHECKED // code.bits + 1]
    if len(own.links) < code.detectors or some.sum() < _MANY_EVENTS:
        return None
    return EventPairs(some, code, _covariances(some, own.firsts, own.seconds))


def seem_unrelated(pairs: EventPairs) -> bool:
    """Whether hardly any events come in pairs."""
    rates = pairs.shots.mean(axis=0)
    expected = rates @ (1 - rates) * (1 - 2 * rates.mean()).clip(0.3)
    return bool(2 * pairs.covariances.sum() < _FEW_PAIRED * expected)


def seem_of_other_rounds(pairs: EventPairs) -> bool:
    """Whether the shots were cut out of their file at the wrong places.

    Pairs then reach from one shot into the next, or none crosses some place within a shot.
    """
    some, code, paired = pairs
    own, width = code.tables, code.bits
    early, late = np.sort([own.firsts, own.seconds], axis=0)
    usual = (np.bincount(own.links, paired) / np.bincount(own.links))[own.links]
    noise = _STANDARD_ERRORS * some.mean() / np.sqrt(len(some))
    rounds = width // len(code.stabilizers)
    for cut in (width // parts for parts in range(2, rounds + 1) if width % parts == 0):
        crossing = (early < cut) & (cut <= late)
        found, expected = paired[crossing].sum(), usual[crossing].sum()
        if found < min(_SOME_PAIRED * expected, expected - noise * np.sqrt(crossing.sum())):
            return True
    in_time = own.row_of[early] == own.row_of[late]
    if not in_time.any() or 2 * (lag := np.bincount((late - early)[in_time]).argmax()) > width:
        return False
    last_round = np.arange(width - lag, width)
    least = max(_SOME_PAIRED * lag * paired[in_time].mean(), noise * np.sqrt(2 * lag))
    for step in (each for each in _NEXT_IN_FILE if 4 * each < len(some)):
        joined = np.hstack([some[:-step], some[step:]])
        # Leakage also lasts into the next shot, but for more than one round.
        one, two = (_covariances(joined, last_round, last_round + n * lag) for n in (1, 2))
        if (one - two).sum() > least:
            return True
    return False


def _covariances(events: Bytes, firsts: Integers, seconds: Integers) -> Floats:
    rates, both = events.mean(axis=0), (events[:, firsts] & events[:, seconds]).mean(axis=0)
    return np.asarray(both - rates[firsts] * rates[seconds])
