"""Mitiq's shadows and observables. Qubit 0 is leftmost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from escd._adapters import class_names

if TYPE_CHECKING:
    from escd._shots.records import Records


def is_shadow(value: object) -> bool:
    """What `shadow_quantum_processing` returns: bitstrings, and then Pauli strings."""
    match value:
        case [[str(bits), *_], [str(bases), *_]]:
            return bits.isdecimal() and bases.isalpha()
    return False


def records(bitstrings: Sequence[str], paulis: Sequence[str]) -> "Records":
    from escd._shots.records import Records  # It loads numba, which a client can do without.

    return Records.from_shots(
        [str(each)[::-1] for each in bitstrings], [str(each)[::-1] for each in paulis]
    )


def observable(value: Any) -> dict[str, Any] | None:
    kinds = class_names(value)
    if not kinds & {"Observable", "PauliString"}:
        return None
    strings = value.paulis if "Observable" in kinds else [value]
    return {"terms": [(_label(each), complex(each.coeff)) for each in strings]}


def _label(string: Any) -> str:
    factors = zip(string.spec, sorted(string.support()), strict=True)
    return " ".join(f"{letter}{qubit}" for letter, qubit in factors)
