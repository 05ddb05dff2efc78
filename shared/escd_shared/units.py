"""Numbers that are written with their unit, such as "150us"."""

import re
from collections.abc import Mapping
from typing import Any

SECONDS = {"s": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9}
HERTZ = {"Hz": 0, "kHz": 3, "MHz": 6}
PERCENT = {"%": -2}
"""Each unit's power of ten."""


def in_units(given: Any, units: Mapping[str, int]) -> Any:
    """The number that a text with one of these units stands for. Anything else stays as it is."""
    found = isinstance(given, str) and re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*(\S+)\s*", given)
    return float(f"{found[1]}e{units[found[2]]}") if found and found[2] in units else given
