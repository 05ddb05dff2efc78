"""The text that OpenFermion prints for a QubitOperator: `0.5 [X0 Y1] +`, a term a line."""

import re

from escd_core import limits
from escd_shared.errors import InputError, excerpt

_TERM = re.compile(r"([^\[\]]*+)\[([^\[\]]*+)\]\s*+\+?")


def split_terms(text: str) -> list[tuple[str, str]]:
    """(label, coefficient) pairs, both still text."""
    text = text.lstrip("\ufeff").strip()
    if text.startswith("FermionOperator"):
        raise InputError("this is a FermionOperator; map it to qubits first (jordan_wigner)")
    text = text.removeprefix("QubitOperator:")
    if text.count("[") > limits.TERMS:
        raise InputError(f"{text.count('[')} terms are too many; the limit is {limits.TERMS}")
    pairs: list[tuple[str, str]] = []
    position = 0
    while position < len(text) or not pairs:
        match = _TERM.match(text, position)
        if match is None:
            raise InputError(
                f"term {len(pairs) + 1}: cannot read {excerpt(text[position:].strip())}; "
                'write each term as in "0.5 [X0 Y1] +"'
            )
        coefficient, label = "".join(match[1].split()), match[2].strip()
        if label and not label[-1].isdigit():
            raise InputError(
                f"term {len(pairs) + 1}: {excerpt(label)} is not of the form [X0 Y1]. "
                "Map a fermionic operator to qubits first"
            )
        pairs.append((label, coefficient + "1" if coefficient in ("", "-") else coefficient))
        position = match.end()
    return pairs
