"""Stim's Pauli strings and tableaux. Qubit 0 is leftmost."""

from typing import Any

from escd._adapters import class_names


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if "PauliString" in kinds:
        return {"terms": [(_label(value), value.sign)]}
    if "Tableau" in kinds:
        rows = value.to_stabilizers()
        return {"stabilizers": [("-" if row.sign == -1 else "") + _label(row) for row in rows]}
    return None


def _label(string: Any) -> str:
    return "".join("IXYZ"[code] for code in string)[::-1]
