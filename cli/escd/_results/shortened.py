"""The first lines of a long result."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_SHOWN = 10


def first_lines(items: Sequence[Item], line: Callable[[Item], str]) -> list[str]:
    more = [f"... and {len(items) - _SHOWN} more"] * (len(items) > _SHOWN)
    return [*map(line, items[:_SHOWN]), *more]
