"""PennyLane's operators and shadows. Wire q is qubit q."""

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from escd._adapters import class_names
from escd_core import limits
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from escd_shared.records import Records


def is_shadow(value: Any) -> bool:
    """A `ClassicalShadow`, or the bits and recipes that `qml.classical_shadow` measures."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3 and len(value) == 2
    if isinstance(value, tuple | list) and len(value) == 2:
        return all(isinstance(each, np.ndarray) and each.ndim == 2 for each in value)
    return "ClassicalShadow" in class_names(value)


def records(shadow: Any) -> "Records":
    from escd_shared.records import Records  # It loads numba, which a client can do without.

    if "ClassicalShadow" not in class_names(shadow):
        return Records.from_pennylane(*shadow)
    wires = list(shadow.wire_map)
    if set(wires) != set(range(len(wires))):
        raise InputError(
            f"its wires are {excerpt(wires)}, not 0, 1, 2 and so on. To number them in that "
            "order, use Records.from_pennylane(shadow.bits, shadow.recipes)"
        )
    columns = np.argsort(wires)
    bits, recipes = np.asarray(shadow.bits), np.asarray(shadow.recipes)
    return Records.from_pennylane(bits[:, columns], recipes[:, columns])


def observable(value: Any) -> dict[str, Any] | None:
    if "ExpectationMP" in class_names(value):
        value = value.obs
    kinds = class_names(value)
    if not kinds & {"Operator", "PauliWord", "PauliSentence"}:
        return None
    wires = _numbered(value.wires)
    if (sentence := value.pauli_rep) is not None:
        return {"terms": [(_label(word), complex(size)) for word, size in sentence.items()]}
    # Its first wire is the most significant.
    if kinds & {"StatePrep", "BasisState"}:
        return {"state": np.ravel(value.state_vector()), "qubits": wires[::-1]}
    if "StateVectorProjector" in kinds:
        return {"state": np.asarray(value.parameters[0]), "qubits": wires[::-1]}
    if not value.has_matrix or len(wires) > limits.DENSE_QUBITS:
        raise InputError(f"{value.name} has no Pauli form and no small matrix; write it as Paulis")
    return {"matrix": np.asarray(value.matrix()), "qubits": wires[::-1]}


def _label(word: Any) -> str:
    return " ".join(f"{letter}{wire}" for wire, letter in word.items())


def _numbered(wires: Iterable[Any]) -> list[int]:
    if odd := [wire for wire in wires if not isinstance(wire, Integral) or int(wire) < 0]:
        raise InputError(f"the wire {excerpt(odd[0])} is no qubit's number; use qml.map_wires")
    return [int(wire) for wire in wires]
