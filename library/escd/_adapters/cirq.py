"""Cirq's Pauli strings and sums. `LineQubit(q)` is qubit q."""

from typing import Any

from escd._adapters import class_names
from escd_shared.errors import InputError, excerpt


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if "BaseDensePauliString" in kinds:
        label = "".join("IXYZ"[code] for code in value.pauli_mask)
        return {"terms": [(label[::-1], complex(value.coefficient))]}
    if not kinds & {"PauliString", "MutablePauliString", "PauliSum"}:
        return None
    strings = value if "PauliSum" in kinds else [value]
    return {"terms": [(_label(each), complex(each.coefficient)) for each in strings]}


def _label(string: Any) -> str:
    if odd := [qubit for qubit in string if "LineQubit" not in class_names(qubit)]:
        raise InputError(
            f"{excerpt(str(odd[0]))} has no number in the records; move the operator to "
            "LineQubits, with with_qubits"
        )
    return " ".join(f"{gate}{qubit.x}" for qubit, gate in string.items())
