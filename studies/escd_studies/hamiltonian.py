"""An energy to watch, and the two basis states between which the device jumps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from escd._adapters import openfermion
from escd_core.observables.numbers import complex_number
from escd_core.observables.observable import operator_of
from escd_core.observables.operators import PauliSum
from escd_core.observables.spec import ObservableSpec
from escd_shared.ensembles import local
from escd_shared.errors import InputError, excerpt
from escd_shared.text import read_text
from escd_shared.validation import validated
from escd_studies.states import BasisState

_SPINS = 12
_NEEL, _ONE_FLIPPED = "010101010101", "010101110101"


@dataclass(frozen=True)
class EnergyJump:
    label: str
    observable: dict[str, Any]
    """Bounded a tenth of the way from the healthy energy to the changed one."""

    healthy: BasisState
    changed: BasisState
    violation: float


def energy_jump(
    path: Path | None = None, healthy: str | None = None, changed: str | None = None
) -> EnergyJump:
    """Without a file: an open Heisenberg chain, whose Néel state has one spin flipped."""
    if path is None:
        bonds = [[f"{p}{q} {p}{q + 1}", 1] for q in range(_SPINS - 1) for p in "XYZ"]
        healthy, changed = healthy or _NEEL, changed or _ONE_FLIPPED
        _check_states(healthy, changed, _SPINS)
        return _jump("spin chain", {"terms": bonds}, healthy, changed)
    if healthy is None or changed is None:
        raise InputError("give its two basis states with --healthy and --changed", "--hamiltonian")
    _check_states(healthy, changed, len(healthy))
    text = read_text(path)
    try:
        return _jump("Hamiltonian", _parse(text), healthy, changed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_states(healthy: str, changed: str, qubits: int) -> None:
    for flag, bits in (("--healthy", healthy), ("--changed", changed)):
        if not bits or bits.strip("01") or len(bits) != qubits:
            raise InputError(
                f"give a 0 or 1 for each of {qubits} qubits, not {excerpt(bits)}", flag
            )


def _parse(text: str) -> dict[str, Any]:
    """OpenFermion text, or lines that alternate a Pauli label and its coefficient."""
    if openfermion.is_operator_text(text):
        return {"openfermion": text}
    lines = enumerate((line.strip() for line in text.rstrip("\x1a").split("\n")), 1)
    rows = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not rows:
        raise InputError("it holds no terms")
    terms = []
    for index in range(0, len(rows), 2):
        number, label = rows[index]
        if label.upper().strip("IXYZ"):
            raise InputError(
                f"expected a Pauli label such as XXIZ, not {excerpt(label)}", f"line {number}"
            )
        if index + 1 == len(rows):
            raise InputError("this label has no coefficient after it", f"line {number}")
        number, coefficient = rows[index + 1]
        try:
            terms.append([label, complex_number(coefficient)])
        except InputError as error:
            raise error.within(f"line {number}") from None
    return {"terms": terms}


def _jump(name: str, form: dict[str, Any], healthy: str, changed: str) -> EnergyJump:
    operator = operator_of(validated(ObservableSpec, form), len(healthy))
    assert isinstance(operator, PauliSum)
    before, after = _energy(operator, healthy), _energy(operator, changed)
    if abs(after - before) <= 1e-9 * sum(map(abs, operator.terms.values())):
        raise InputError(f"both states have the energy {before:.10g}, so nothing changes")
    bound = {"max" if after > before else "min": before + (after - before) / 10}
    label = f"{name}, {len(operator.terms) + bool(operator.constant)} terms"
    states = BasisState(healthy), BasisState(changed)
    return EnergyJump(label, form | bound, *states, 0.9 * abs(after - before))


def _energy(operator: PauliSum, bits: str) -> float:
    total = operator.constant
    for term, coefficient in operator.terms.items():
        if all(factor % 3 == local.Z for factor in term):
            total += coefficient * (-1) ** sum(int(bits[-1 - factor // 3]) for factor in term)
    return total
