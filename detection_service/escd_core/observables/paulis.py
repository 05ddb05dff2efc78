"""Pauli labels and sums of them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from escd_core import limits
from escd_core.observables.numbers import complex_number
from escd_core.observables.operators import PauliSum, Term
from escd_core.observables.register import Register
from escd_shared.ensembles import local
from escd_shared.errors import InputError, excerpt

_DENSE = re.compile(r"[IXYZ_]+")
_INDEXED = re.compile(r"(?:[IXYZ][0-9]{1,9}[ *,]*+)*+")
_FACTOR = re.compile(r"([IXYZ])([0-9]+)")
_BASIS = {"X": 0, "Y": 1, "Z": 2}
_LONGEST_LABEL = 16 * local.MAX_QUBITS
"""Room for every qubit's letter with its index, and blanks between."""


def parse_label(label: Any, register: Register) -> tuple[Term, int]:
    """The term and the sign of `-XIZ` or `X2 Z0`. The empty label, and `I`, are the identity."""
    if not isinstance(label, str):
        raise InputError(f'{excerpt(label)} is no Pauli label; write one like "X0 Z3" or "ZIIX"')
    text, sign = _unsigned(label)
    if text != "I" and _DENSE.fullmatch(text):
        if len(text) != len(register):
            raise InputError(
                f"{excerpt(label)} has {len(text)} letters but {register}. Give a letter for each "
                'qubit, set `qubits`, or write indices as in "X0 Z3"'
            )
        factors: Iterable[tuple[str, int]] = zip(
            reversed(text), register.rightmost_first, strict=True
        )
    elif text == "I" or (len(text) <= _LONGEST_LABEL and _INDEXED.fullmatch(text)):
        factors = _indexed_factors(text, register)
    else:
        raise InputError(
            f"{excerpt(label)} is no Pauli label. Use the letters I, X, Y and Z, either one for "
            'each qubit ("ZIIX") or each with its index ("X0 Z3")'
        )
    return tuple(sorted(3 * q + _BASIS[letter] for letter, q in factors if letter in _BASIS)), sign


def label_width(label: str) -> int:
    """The fewest qubits on which a label makes sense."""
    text, _ = _unsigned(label[:_LONGEST_LABEL])
    if _DENSE.fullmatch(text):
        return len(text)
    return max((int(index[:9]) + 1 for _, index in _FACTOR.findall(text)), default=1)


def _unsigned(label: str) -> tuple[str, int]:
    text = " ".join(label.upper().replace("−", "-").split(maxsplit=_LONGEST_LABEL))
    if text.startswith(("+", "-")):
        return text[1:].lstrip(), -1 if text[0] == "-" else 1
    return text, 1


def _indexed_factors(text: str, register: Register) -> list[tuple[str, int]]:
    factors = [(letter, int(index)) for letter, index in _FACTOR.findall(text)]
    positions = {position for _, position in factors}
    if len(positions) != len(factors):
        raise InputError(f"{excerpt(text)} names a qubit twice; give each qubit one letter")
    if positions and max(positions) >= len(register):
        raise InputError(
            f"qubit {max(positions)} in {excerpt(text)} is out of range: {register}, "
            f"so use 0 to {len(register) - 1}"
        )
    return [(letter, register.qubits[position]) for letter, position in factors]


def single_pauli(label: Any, register: Register) -> PauliSum:
    term, sign = parse_label(label, register)
    if not label.strip("+- "):
        raise InputError('the label is empty; write one like "X0 Z3"')
    return PauliSum(0.0, {term: float(sign)}) if term else PauliSum(float(sign), {})


def pauli_sum(pairs: Any, register: Register, place: str = "") -> PauliSum:
    """Add up [label, coefficient] pairs. `place` words an error's position, if not as an index."""
    if isinstance(pairs, Mapping):
        pairs = list(pairs.items())
    if not isinstance(pairs, list | tuple) or not pairs:
        raise InputError('give a list of [label, coefficient] pairs, as in [["Z0 Z1", -1.0]]')
    if len(pairs) > limits.TERMS:
        raise InputError(f"{len(pairs)} terms are too many; the limit is {limits.TERMS}")
    total: dict[Term, complex] = {}
    factors = 0
    for index, pair in enumerate(pairs):
        try:
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{excerpt(pair)} is not a [label, coefficient] pair")
            term, sign = parse_label(pair[0], register)
            total[term] = total.get(term, 0) + sign * complex_number(pair[1])
        except InputError as error:
            if place:
                raise InputError(f"{place} {index + 1}: {error}") from None
            raise error.within(f"[{index}]") from None
        if (factors := factors + len(term)) > limits.PAULI_FACTORS:
            raise InputError(f"the terms hold over {limits.PAULI_FACTORS} letters other than I")
    return _hermitian(total)


def label_of(term: Term) -> str:
    return " ".join(f"{'XYZ'[factor % 3]}{factor // 3}" for factor in term)


def _hermitian(total: dict[Term, complex]) -> PauliSum:
    # The constant is left out of the scale: a large offset must not excuse an imaginary term.
    scale = max((abs(value) for term, value in total.items() if term), default=0)
    for term, value in total.items():
        if abs(value.imag) > 1e-8 * max(scale, abs(value)):
            label = label_of(term) or "I"
            raise InputError(
                f"the sum is not Hermitian: {excerpt(label)} has the coefficient {value:g}. "
                "Coefficients must be real"
            )
    constant = total.pop((), 0).real
    return PauliSum(constant, {term: value.real for term, value in total.items() if value.real})
