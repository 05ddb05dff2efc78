"""Counts of bitstrings, turned back into shots."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from escd._shots import characters
from escd._shots.jobs import Shots
from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt

_MAX_SHOTS, _MAX_BITS = 50_000_000, 1 << 30
_FORM = "give a list of (bases, counts) pairs, as in [('ZX', {'01': 3, '11': 1})]"


def expanded(outcomes: Bytes, counts: Sequence[int], bases: Bytes | None = None) -> Shots:
    """One circuit's. They are sorted, so that no result depends on how the counts were listed."""
    require_room(sum(counts), outcomes.shape[1])
    order = np.lexsort(outcomes.T)
    bits = outcomes[order].repeat(np.array(counts)[order], axis=0)
    return Shots(bits, bases, is_round=True, counted=True)


def shuffling() -> np.random.PCG64:
    """Unlike a Generator's methods, its raw stream is the same in every version of NumPy."""
    return np.random.PCG64(0)


def shuffled(shots: Shots, source: np.random.PCG64) -> Shots:
    """In sorted order, a run of one outcome would look like a change.

    Shots of a steady state are then distributed as they were when measured.
    """
    if not shots.counted:
        return shots
    keys: list[Any] = [source.random_raw(len(shots))]
    if shots.boundaries is not None:
        keys.append(np.searchsorted(shots.boundaries, np.arange(len(shots)), side="right"))
    mixed = replace(shots, times=None).taken(np.lexsort(keys))
    return replace(shots, bits=mixed.bits, bases=mixed.bases)


def counted_circuits(circuits: Any) -> list[Shots]:
    """From (bases, counts) pairs. A circuit with no shots has no rows."""
    if isinstance(circuits, Mapping):
        circuits = circuits.items()
    if not isinstance(circuits, Iterable):
        raise InputError(f"{_FORM}, not a {type(circuits).__name__}", "counts")
    found, qubits, total = [], 0, 0
    for index, pair in enumerate(circuits):
        try:
            basis, outcomes, counts = _circuit(pair, qubits)
        except InputError as error:
            raise error.within(f"counts[{index}]") from None
        if not any(counts):
            found.append(Shots(np.empty((0, 0), np.uint8)))
            continue
        require_room(total := total + sum(counts), qubits := len(basis))
        bits = characters.bit_codes(characters.table(outcomes))[:, ::-1]
        found.append(expanded(bits, counts, basis_table(basis, qubits)))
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


def _circuit(pair: Any, qubits: int) -> tuple[str, list[str], list[int]]:
    match pair:
        case (str(basis), Mapping() as counts):
            basis = basis.replace(" ", "")
        case _:
            raise InputError(f"{_FORM}, not {excerpt(pair)}")
    outcomes: list[str] = []
    for key in counts:
        if not isinstance(key, str):
            raise InputError(f"the key {excerpt(key)} is no bitstring such as '01'")
        bits = key.replace(" ", "")
        if characters.is_hexadecimal(bits):
            bits = characters.from_hexadecimal(bits, len(basis))
        elif len(basis) == 1 and not outcomes:
            basis *= len(bits)
        characters.check_basis(basis, qubits)
        characters.check_bits(bits, len(basis))
        outcomes.append(bits)
    return basis, outcomes, list(map(whole_count, counts.values()))
