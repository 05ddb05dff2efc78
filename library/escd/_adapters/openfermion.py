"""OpenFermion's operators, as objects and as printed."""

import re
from typing import Any

from escd._adapters import class_names
from escd_shared.errors import InputError

_START = re.compile(
    r"\s*+(#[^\n]*+\s*+)*+"
    r"(\w+Operator:|\(?[-+]?\.?[0-9][-+0-9.ej ]*+\)?[ \t]*+\[|\[[XYZ][0-9])",
    re.IGNORECASE,
)


def is_operator_text(text: str) -> bool:
    return _START.match(text) is not None


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if kinds & {"FermionOperator", "InteractionOperator", "MajoranaOperator"}:
        raise InputError("this operator is fermionic; map it to qubits first (jordan_wigner)")
    if not kinds & {"QubitOperator", "IsingOperator"}:
        return None
    labels = (" ".join(f"{letter}{qubit}" for qubit, letter in term) for term in value.terms)
    return {"terms": list(zip(labels, value.terms.values(), strict=True))}
