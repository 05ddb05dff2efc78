"""Observables as Python programs hold them, turned into the plain form that specs take."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from operator import add
from os import PathLike
from typing import Any

import numpy as np
from pydantic import BaseModel

from escd._adapters import (
    cirq,
    class_names,
    library_of,
    mitiq,
    openfermion,
    pennylane,
    qiskit,
    stim,
    type_name,
)
from escd._monitor_files.observable_files import listed_in, read_monitor, read_observables
from escd_core.observables.stim_labels import require_stated_order
from escd_shared.errors import InputError
from escd_shared.validation import validated

_OPERATOR_FIELDS = ("pauli", "terms", "openfermion", "stabilizers", "state", "matrix")
_PLANNED = (
    "observables", "preset", "tolerance", "factor", "baseline",
    "alpha", "evidence", "statistic", "readout",
)  # fmt: skip
_PLAIN_TYPES = (str, list, tuple, Mapping, np.ndarray, int, float, type(None))
_ADAPTERS: dict[str | None, Callable[[Any], dict[str, Any] | None]] = {
    "cirq": cirq.observable,
    "mitiq": mitiq.observable,
    "openfermion": openfermion.observable,
    "pennylane": pennylane.observable,
    "qiskit": qiskit.observable,
    "stim": stim.observable,
}


def plain_observables(observables: Any) -> list[Any]:
    """One observable or many: dicts, Pauli labels, arrays, other libraries' objects, or a file."""
    if _is_file(observables):
        observables = listed_in(read_observables(observables))
    if not isinstance(observables, list | tuple):
        observables = [observables]
    plain = []
    for index, observable in enumerate(observables):
        try:
            plain += [_plain(each) for each in _listed(observable)]
        except InputError as error:
            raise error.within(f"observables[{index}]") from None
    require_stated_order(plain)
    return plain


def plain_monitor(monitor: Any) -> Any:
    if isinstance(monitor, str) or _is_file(monitor):
        monitor = read_monitor(monitor)
    if isinstance(monitor, Mapping) and "readout" in monitor:
        monitor = {**monitor, "readout": plain_readout(monitor["readout"])}
    if isinstance(monitor, Mapping) and monitor.get("observables") is not None:
        if _is_file(monitor["observables"]) and isinstance(monitor["observables"], str):
            # Otherwise a monitor from someone else could have any file read, and sent on.
            raise InputError("give a list, or in Python a pathlib.Path", "observables")
        return {**monitor, "observables": plain_observables(monitor["observables"])}
    if not isinstance(monitor, Mapping | BaseModel):
        raise InputError(f"expected a dict or a file, not {type_name(monitor)}", "monitor")
    return monitor


def plain_document(given: Any) -> dict[str, Any]:
    """Observables, a monitor, or a file of either, as a monitor that need have no ranges."""
    if _is_file(given):
        given = read_observables(given)
    elif not (isinstance(given, Mapping) and given.keys() & {"observables", "preset"}):
        return {"observables": plain_observables(given)}
    from escd_core.monitor.spec import MonitorSpec  # It loads numba.

    # A stray field, such as a qubit_order beside the list, must not pass unnoticed.
    validated(MonitorSpec, document := plain_monitor(given))
    return dict(document)


def estimate_request(observables: Any, readout: Any, **given: Any) -> dict[str, Any]:
    """Without what is left out. A monitor gives its own `readout`."""
    document = plain_document(observables)
    readout = document.get("readout") if readout is None else plain_readout(readout)
    return without_none(given | {"observables": listed_in(document), "readout": readout})


def plan_request(observables: Any, **given: Any) -> tuple[dict[str, Any], list[str]]:
    """Likewise, with a warning for what a monitor has that cannot be planned."""
    document = {} if observables is None else plain_document(observables)
    request, warnings = without_none({key: document.get(key) for key in _PLANNED}), []
    if document.get("limits"):
        raise InputError(
            "a probed chip's limits cannot be planned; see the probes' study", "limits"
        )
    if str(document.get("betting")).strip().lower() == "cbce":
        request["evidence"] = "shadow"
        warnings.append("the plan is for mixture betting; cbce can take much longer")
    given["readout"] = plain_readout(given.get("readout"))
    return request | without_none(given), warnings


def plain_readout(readout: Any) -> Any:
    """A calibration's records, whole or in pieces, become their counts. Rates stay as they are."""
    if "Records" not in class_names(readout) and not isinstance(readout, Iterator):
        return readout
    from escd_core.observables import readout_spec  # It loads numba.

    pieces = readout if isinstance(readout, Iterator) else [readout]
    return readout_spec.count_fields(reduce(add, map(readout_spec.calibration_counts, pieces)))


def without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _is_file(value: Any) -> bool:
    if isinstance(value, str):
        return "." in value or "/" in value  # as no Pauli label has
    return isinstance(value, PathLike) or hasattr(value, "readline")


def _listed(observable: Any) -> list[Any]:
    """Each Pauli of a `PauliList` is an observable of its own."""
    fields = observable if isinstance(observable, Mapping) else {"pauli": observable}
    if "PauliList" not in class_names(paulis := fields.get("pauli")):
        return [observable]
    if "name" in fields or fields.get("qubit_order", "little") != "little":
        raise InputError("a PauliList has its own names and qubit order; remove that field")
    return [{**fields, "pauli": _signed_label(each)} for each in paulis or []]


def _plain(observable: Any) -> Any:
    if isinstance(observable, str):
        observable = {"pauli": observable}
    if isinstance(observable, np.ndarray):
        return {"state" if observable.ndim == 1 else "matrix": observable}
    if isinstance(observable, BaseModel):
        return observable
    if library_of(observable) or not isinstance(observable, Mapping):
        return _converted(observable)
    plain = dict(observable)
    fields = [field for field in _OPERATOR_FIELDS if plain.get(field) is not None]
    if len(fields) != 1:
        return plain  # the spec's own check says so
    field, value = fields[0], plain[fields[0]]
    try:
        converted = _converted_field(field, value)
    except InputError as error:
        raise error.within(field) from None
    if converted is None:
        return plain
    if plain.get("qubit_order", "little") != "little":
        raise InputError("a library's objects have their own order; remove it", "qubit_order")
    if "qubits" in converted and plain.get("qubits") is not None:
        raise InputError("this operator has its own wires; remove it", "qubits")
    del plain[field]
    return plain | converted


def _converted_field(field: str, value: Any) -> dict[str, Any] | None:
    """None if it is plain already."""
    listed = isinstance(value, list | tuple) and any(map(library_of, value[:1]))
    if field == "stabilizers" and (listed or "PauliList" in class_names(value)):
        return {"stabilizers": [_signed_label(each) for each in value]}
    if isinstance(value, np.ndarray) or (isinstance(value, _PLAIN_TYPES) and not library_of(value)):
        return None
    converted = _converted(value)
    if field in ("state", "stabilizers") and not converted.keys() & {"state", "stabilizers"}:
        raise InputError("a fidelity takes a pure state, such as a Statevector")
    return converted


def _converted(value: Any) -> dict[str, Any]:
    adapter = _ADAPTERS.get(library_of(value))
    if adapter and (converted := adapter(value)):
        return converted
    raise InputError(
        f"{type_name(value)} is no observable that escd knows. Give a Pauli label, an array, a "
        'dict such as {"terms": [["X0 Z1", 0.5]]}, or an operator or state of Qiskit, PennyLane, '
        "Cirq, Stim, OpenFermion or Mitiq"
    )


def _signed_label(pauli: Any) -> str:
    match _converted(pauli):
        case {"terms": [(label, sign)]} if sign in (1, -1):
            return f"-{label}" if sign == -1 else str(label)
    raise InputError(f"{pauli} is not one Pauli with the sign + or -")
