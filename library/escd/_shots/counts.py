"""Counts of bitstrings, turned back into shots."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from escd._shots import characters
from escd._shots.jobs import Shots
from escd._shots.tables import basis_table
from escd_shared.errors import InputError, excerpt

_MAX_SHOTS, _MAX_BITS = 50_000_000, 1 << 30
_FORM = "give a list of (bases, counts) pairs, as in [('ZX', {'01': 3, '11': 1})]"


def counted_circuits(circuits: Any) -> list[Shots]:
    """From (bases, counts) pairs. A circuit with no shots has no rows."""
    if isinstance(circuits, Mapping):
        circuits = circuits.items()
    if not isinstance(circuits, Iterable):
        raise InputError(f"{_FORM}, not a {type(circuits).__name__}", "counts")
    found, qubits, total = [], 0, 0
    for index, pair in enumerate(circuits):
        try:
            basis, rows = _circuit(pair, qubits)
        except InputError as error:
            raise error.within(f"counts[{index}]") from None
        if not any(counts := [count for _, count in rows]):
            found.append(Shots(np.empty((0, 0), np.uint8)))
            continue
        require_room(total := total + sum(counts), qubits := len(basis))
        bits = characters.bit_codes(characters.table([bits for bits, _ in rows]))[:, ::-1]
        found.append(Shots(bits.repeat(counts, axis=0), basis_table(basis, qubits), counted=True))
    return found


def require_room(shots: int, qubits: int) -> None:
    if shots > (most := min(_MAX_SHOTS, _MAX_BITS // qubits)):
        raise InputError(f"the counts hold {shots} shots or more; take at most {most} at a time")


def whole_count(value: Any) -> int:
    if isinstance(value, int | float | np.integer | np.floating) and value >= 0 and value % 1 == 0:
        return int(value)
    raise InputError(
        f"the count {excerpt(value)} is no whole number of shots; probabilities and mitigated "
        "counts do not say how much was measured, so give the raw counts"
    )


def _circuit(pair: Any, qubits: int) -> tuple[str, list[tuple[str, int]]]:
    match pair:
        case (str(basis), Mapping() as counts):
            basis = basis.replace(" ", "")
        case _:
            raise InputError(f"{_FORM}, not {excerpt(pair)}")
    rows: list[tuple[str, int]] = []
    for key, count in counts.items():
        if not isinstance(key, str):
            raise InputError(f"the key {excerpt(key)} is no bitstring such as '01'")
        bits = key.replace(" ", "")
        if characters.is_hexadecimal(bits):
            bits = characters.from_hexadecimal(bits, len(basis))
        elif len(basis) == 1 and not rows:
            basis *= len(bits)
        characters.check_basis(basis, qubits)
        characters.check_bits(bits, len(basis))
        rows.append((bits, whole_count(count)))
    return basis, sorted(rows)
