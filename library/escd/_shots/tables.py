"""Bits and bases as programs hold them, turned into tables in which column q is qubit q."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from escd._shots import characters
from escd_shared.arrays import Bytes
from escd_shared.ensembles import local
from escd_shared.errors import InputError, excerpt

_BITS = "give a (shots, qubits) array of 0 and 1, or a list of bitstrings such as '010'"


def bit_table(bits: Any) -> Bytes:
    """From a (shots, qubits) array, or from bitstrings with qubit 0 rightmost."""
    if isinstance(bits, np.ndarray) and bits.dtype.kind in "UO":
        bits = bits.tolist()
    if isinstance(bits, list | tuple) and bits and isinstance(bits[0], str):
        return _codes(bits, "bits")
    try:
        table = np.asarray(bits)
    except ValueError:
        raise InputError(f"its rows differ in length; {_BITS}", "bits") from None
    if table.ndim != 2:
        found = f"the shape {table.shape}" if table.ndim else f"a {type(bits).__name__}"
        raise InputError(f"{_BITS}, not {found}", "bits")
    return local.small_integers(table, 1, "a bit is 0 or 1, where 0 is eigenvalue +1")


def basis_table(bases: Any, qubits: int) -> Bytes:
    """A row for each string, in which qubit 0 is rightmost. One letter stands for all qubits."""
    if isinstance(bases, str):
        bases = [bases.strip() * qubits if len(bases.strip()) == 1 else bases]
    if not isinstance(bases, Iterable) or not (bases := list(bases)):
        raise InputError("give a letter such as 'Z', a string such as 'ZXY', or a list", "bases")
    table = _codes(bases, "bases")
    if table.shape[1] != qubits:
        raise InputError(
            f"{excerpt(bases[0])} has {table.shape[1]} letters, but a shot has {qubits} bits; "
            "give one letter for each qubit",
            "bases",
        )
    return table


def _codes(strings: Sequence[Any], field: characters.Kind) -> Bytes:
    if not all(isinstance(each, str) for each in strings):
        odd = next(each for each in strings if not isinstance(each, str))
        cure = "; tools number X, Y and Z differently, so write the letters"
        raise InputError(f"{excerpt(odd)} is no string{cure if field == 'bases' else ''}", field)
    # Qiskit puts a space between registers.
    strings = [each.replace(" ", "") for each in strings]
    codes = characters.decoded(
        strings, field, len(strings[0]), lambda index: f"{field}[{index}]" if strings[1:] else field
    )
    return np.ascontiguousarray(codes[:, ::-1])
