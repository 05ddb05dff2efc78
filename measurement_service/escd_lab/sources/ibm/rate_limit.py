"""IBM takes five submissions a minute from a user, so all of a lab's streams share them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

WINDOW_SECONDS = 61.0

_free_at = [-math.inf] * 5
"""When each of the five may be used again, by the monotonic clock."""


@dataclass
class Reservation:
    is_used: bool = False


def allows_one() -> bool:
    return min(_free_at) <= time.monotonic()


@contextmanager
def reserved() -> Iterator[Reservation]:
    """Enter it with no `await` since `allows_one`, or another stream may have been first."""
    assert allows_one()
    index, reservation = _free_at.index(min(_free_at)), Reservation()
    _free_at[index] = math.inf
    try:
        yield reservation
    finally:
        # The minute counts from the end: IBM may have seen the request at any time before.
        _free_at[index] = time.monotonic() + (WINDOW_SECONDS if reservation.is_used else 0)
