"""The local Clifford ensemble: a basis for each qubit.

Settings are a (rounds, qubits) uint8 array of X, Y and Z below. Column q is qubit q.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Bytes
from escd_shared.errors import InputError
from escd_shared.probes import RECORD_BITS

MAX_QUBITS = RECORD_BITS
X, Y, Z = 0, 1, 2
NOT_MEASURED = 3
"""Only in records from files, as where one of two circuits has fewer shots. No term matches it."""

_CODES_OF_BYTE = ((np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3).astype(np.uint8).view("<u4")


def id_bits(qubits: int) -> int:
    return 2 * qubits


def draw(rng: np.random.Generator, rounds: int, qubits: int) -> Bytes:
    return rng.integers(0, 3, (rounds, qubits), dtype=np.uint8)


def checked(settings: NDArray[Any], qubits: int) -> Bytes:
    if settings.ndim != 2 or settings.shape[1] != qubits:
        raise InputError(f"bases have shape {settings.shape}; expected (rounds, {qubits})")
    return small_integers(settings, Z, "a basis is 0 (X), 1 (Y) or 2 (Z)")


def small_integers(values: NDArray[Any], largest: int, rule: str) -> Bytes:
    """A table of whole numbers from 0 to `largest` as uint8, or an error that quotes `rule`."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"the array holds {values.dtype} values, but {rule}")
    whole = values.dtype.kind != "f"
    if values.size and not (whole and values.min() >= 0 and values.max() <= largest):
        wrong = np.argwhere(~np.isin(values, np.arange(largest + 1)))
        if len(wrong):
            row, column = wrong[0]
            raise InputError(f"row {row}, qubit {column} holds {values[row, column]}, but {rule}")
    return np.require(values, np.uint8, ["C", "W", "E"])


def pack(settings: Bytes) -> bytes:
    codes = np.zeros((-(-settings.size // 4), 4), np.uint8)
    codes.reshape(-1)[: settings.size] = settings.reshape(-1)
    return (codes[:, 0] | codes[:, 1] << 2 | codes[:, 2] << 4 | codes[:, 3] << 6).tobytes()


def unpack(packed: bytes, rounds: int, qubits: int) -> Bytes:
    codes = _CODES_OF_BYTE.take(np.frombuffer(packed, np.uint8)).view(np.uint8)
    return codes[: rounds * qubits].reshape(rounds, qubits)
