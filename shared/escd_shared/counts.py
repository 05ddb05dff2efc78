"""Counts of bitstrings, turned back into shots."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from escd_shared import characters
from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError, excerpt

_MAX_SHOTS, _MAX_BITS = 50_000_000, 1 << 30
_FORM = "give a list of (bases, counts) pairs, as in [('ZX', {'01': 3, '11': 1})]"


def circuit_shots(circuits: Any) -> tuple[list[str], list[int], Bytes]:
    """Each circuit's bases and total, and all their shots, from (bases, counts) pairs."""
    if isinstance(circuits, Mapping):
        circuits = circuits.items()
    if not isinstance(circuits, Iterable):
        raise InputError(f"{_FORM}, not a {type(circuits).__name__}", "counts")
    bases, totals, rows, qubits = [], [], [], 0
    for index, pair in enumerate(circuits):
        try:
            basis, counts = _circuit(pair, qubits)
        except InputError as error:
            raise error.within(f"counts[{index}]") from None
        if total := sum(count for _, count in counts):
            bases.append(basis)
            totals.append(total)
            rows += counts
            qubits = len(basis)
    if not rows:
        raise InputError("the counts hold no shots")
    outcomes = characters.bit_codes(characters.table([bits for bits, _ in rows]))[:, ::-1]
    return bases, totals, outcomes[shuffled_rows([count for _, count in rows], totals, qubits)]


def shuffled_rows(counts: Sequence[int], totals: Sequence[int], qubits: int) -> Integers:
    """Row i, `counts[i]` times, in a random order within each run of `totals` shots.

    Shots of a steady state are then distributed as they were when measured. In sorted order, a
    run of one outcome would look like a change. The same counts always give the same order.
    """
    if sum(counts) > (most := min(_MAX_SHOTS, _MAX_BITS // qubits)):
        raise InputError(f"the counts hold {sum(counts)} shots; take at most {most} at a time")
    rows = np.arange(len(counts)).repeat(counts)
    # Unlike a Generator's methods, the raw stream is the same in every version of NumPy.
    keys = np.random.PCG64(0).random_raw(len(rows))
    return rows[np.lexsort([keys, np.arange(len(totals)).repeat(totals)])]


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
        if re.fullmatch("0x[0-9a-fA-F]+", bits):
            bits = f"{int(bits, 16):0{len(basis)}b}"
        elif len(basis) == 1 and not rows:
            basis *= len(bits)
        characters.check_basis(basis, qubits)
        characters.check_bits(bits, len(basis))
        rows.append((bits, whole_count(count)))
    return basis, sorted(rows)
