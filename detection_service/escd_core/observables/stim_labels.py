"""Labels with `_` are probably Stim's, whose qubit order is the reverse of ours.

Only new input is checked: a stored monitor keeps the meaning that it had.
"""

import re
from collections.abc import Mapping
from typing import Any

from escd_shared.errors import InputError, excerpt


def require_stated_order(observables: Any) -> None:
    """Refuse such labels with no `qubit_order`, unless they read the same backwards."""
    for index, observable in enumerate(observables if isinstance(observables, list) else ()):
        if not isinstance(observable, Mapping) or "qubit_order" in observable:
            continue
        terms = _terms(observable)
        marked = next((label for label, _ in terms if "_" in label), None)
        if marked and _read(terms, 1) != _read(terms, -1):
            raise InputError(
                f"{excerpt(marked)} is written as Stim does, with qubit 0 leftmost. If so, set "
                '`qubit_order` to big, or write indices as in "X0 Z3". If qubit 0 is rightmost, '
                "set it to little",
                f"observables[{index}].qubit_order",
            )


def _terms(observable: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Labels and their coefficients. What is malformed is left to the parsers."""
    items = observable.get("terms", observable.get("stabilizers", [observable.get("pauli")]))
    if isinstance(items, Mapping):
        items = list(items.items())
    items = items if isinstance(items, list | tuple) else []
    pairs = (each if isinstance(each, list | tuple) else (each, 1) for each in items)
    return [(pair[0], pair[1]) for pair in pairs if len(pair) == 2 and isinstance(pair[0], str)]


def _read(terms: list[tuple[str, Any]], direction: int) -> set[tuple[bool, str, str]]:
    found = (
        (re.fullmatch(r"\s*([-+]?)([IXYZ_]+)\s*", label.upper()), size) for label, size in terms
    )
    return {(each[1] == "-", each[2][::direction], str(size)) for each, size in found if each}
