"""Stim's Pauli strings and tableaux, and its way of writing them. Qubit 0 is leftmost."""

import re
from collections.abc import Iterable
from typing import Any

from escd._adapters import class_names
from escd_shared.errors import InputError, excerpt


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if "PauliString" in kinds:
        return {"terms": [(_label(value), value.sign)]}
    if "Tableau" in kinds:
        rows = value.to_stabilizers()
        return {"stabilizers": ["-" * (row.sign == -1) + _label(row) for row in rows]}
    return None


def refuse_unstated_order(labels: Iterable[object]) -> None:
    """Labels with `_` are probably Stim's. That matters unless they read the same backwards."""
    found = (re.fullmatch("([-+]?)([IXYZ_]+)", str(label).strip().upper()) for label in labels)
    dense = {(each[1] == "-", each[2]) for each in found if each}
    marked = sorted(text for _, text in dense if "_" in text)
    if marked and dense != {(sign, text[::-1]) for sign, text in dense}:
        raise InputError(
            f"{excerpt(marked[0])} is written as Stim does, with qubit 0 leftmost. If so, add "
            '"qubit_order": "big"; if qubit 0 is rightmost, add "little"',
            "qubit_order",
        )


def _label(string: Any) -> str:
    return "".join("IXYZ"[code] for code in string)[::-1]
