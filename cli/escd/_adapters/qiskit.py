"""Qiskit's operators and states."""

from typing import Any


def observable(value: Any) -> dict[str, Any] | None:
    kinds = {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("qiskit")}
    if "SparsePauliOp" in kinds:
        return {"terms": value.to_list()}
    if "Pauli" in kinds:
        return {"terms": [(value.to_label().lstrip("-i"), (-1j) ** int(value.phase))]}
    if "Statevector" in kinds:
        return {"state": value.data}
    if kinds & {"Operator", "DensityMatrix"}:
        return {"matrix": value.data}
    return None
