"""Observables as Python programs hold them, turned into the plain form that specs take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escd._adapters import qiskit
from escd_shared.errors import InputError

_OPERATOR_FIELDS = ("pauli", "terms", "state", "matrix")


def plain_observables(observables: Any) -> list[Any]:
    """One observable or many: dicts, Pauli labels, Qiskit's operators and states, NumPy arrays."""
    if not isinstance(observables, list | tuple):
        observables = [observables]
    plain = []
    for index, observable in enumerate(observables):
        try:
            plain.append(_plain(observable))
        except InputError as error:
            raise error.within(f"observables[{index}]") from None
    return plain


def plain_monitor(monitor: Any) -> Any:
    if isinstance(monitor, Mapping) and "observables" in monitor:
        return {**monitor, "observables": plain_observables(monitor["observables"])}
    return monitor


def _plain(observable: Any) -> Any:
    if isinstance(observable, str):
        return {"pauli": observable}
    if isinstance(observable, np.ndarray):
        return {"state" if observable.ndim == 1 else "matrix": observable}
    if not isinstance(observable, Mapping):
        return qiskit.observable(observable) or observable
    plain = dict(observable)
    for field in _OPERATOR_FIELDS:
        if converted := qiskit.observable(plain.get(field)):
            if plain.get("qubit_order", "little") != "little":
                raise InputError("Qiskit's objects have their own order; remove it", "qubit_order")
            if field == "state" and "state" not in converted:
                raise InputError("a fidelity takes a pure state, such as a Statevector", field)
            if converted.keys() & (plain.keys() - {field}):
                continue  # two forms: the spec's own check says so
            del plain[field]
            plain |= converted
    return plain
