"""The joint Clifford ensemble: one Clifford U on all qubits, applied before measuring.

Settings are a (rounds, 2d, 3) uint64 array. Row j is U X_j U† and row d + j is U Z_j U†, each as
an x mask, a z mask (bit q is qubit q; both set is Y) and a sign (1 is minus).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Bytes, Words
from escd_shared.errors import InputError
from escd_shared.kernel import kernel, popcount

MAX_QUBITS = 64


def id_bits(qubits: int) -> int:
    return 2 * qubits * (2 * qubits + 1)


def draw(rng: np.random.Generator, rounds: int, qubits: int) -> Words:
    """Uniform Cliffords, up to global phase: a uniform symplectic basis with uniform signs.

    As in Koenig and Smolin's construction, the images of X_j and Z_j are a uniform anticommuting
    pair among the Paulis that commute with all earlier images. The number of such pairs does not
    depend on the earlier choices, so every tableau is equally likely.
    """
    settings = np.empty((rounds, 2 * qubits, 3), np.uint64)
    done = 0
    while done < rounds:
        # A round cut short by the end of the pool starts again. That biases nothing, since how
        # many candidates were rejected is independent of the ones that were accepted.
        size = 8 * qubits * min(rounds - done, 4096) + 64
        pool = rng.integers(0, 1 << qubits, size, dtype=np.uint64)
        done += _fill_symplectic(settings[done:], pool)
    settings[:, :, 2] = rng.integers(0, 2, (rounds, 2 * qubits), dtype=np.uint64)
    return settings


@kernel
def anticommute(x1: Any, z1: Any, x2: Any, z2: Any) -> int:
    """1 if the two Paulis anticommute, else 0."""
    return popcount((x1 & z2) ^ (z1 & x2)) & 1


@kernel
def _fill_symplectic(settings: Words, pool: Words) -> int:
    """Fill rounds until the random masks in `pool` run out; return how many are complete."""
    qubits = settings.shape[1] // 2
    used = 0
    for index in range(len(settings)):
        rows = settings[index]
        for step in range(2 * qubits):
            j, second = step // 2, step % 2
            while True:
                if used + 2 > len(pool):
                    return index
                x, z = pool[used], pool[used + 1]
                used += 2
                # Projecting out the earlier pairs is linear and onto, so it keeps uniformity.
                for i in range(j):
                    ax, az, bx, bz = (
                        rows[i, 0],
                        rows[i, 1],
                        rows[qubits + i, 0],
                        rows[qubits + i, 1],
                    )
                    add_a = np.uint64(-anticommute(x, z, bx, bz))
                    add_b = np.uint64(-anticommute(x, z, ax, az))
                    x ^= (ax & add_a) ^ (bx & add_b)
                    z ^= (az & add_a) ^ (bz & add_b)
                if anticommute(x, z, rows[j, 0], rows[j, 1]) == 1 if second else (x | z) != 0:
                    break
            rows[second * qubits + j, 0] = x
            rows[second * qubits + j, 1] = z
    return len(settings)


def checked(settings: NDArray[Any], qubits: int) -> Words:
    if settings.dtype != np.uint64 or settings.shape[1:] != (2 * qubits, 3):
        raise InputError(
            f"tableaux are {settings.dtype} with shape {settings.shape}; "
            f"expected uint64 with shape (rounds, {2 * qubits}, 3)"
        )
    settings = np.require(settings, np.uint64, ["C", "W", "E"])
    wrong = _first_invalid(settings, np.uint64((1 << qubits) - 1))
    if wrong >= 0:
        raise InputError(f"the tableau of round {wrong} is not that of a {qubits}-qubit Clifford")
    return settings


@kernel
def _first_invalid(settings: Words, mask: np.uint64) -> int:
    qubits = settings.shape[1] // 2
    for index in range(len(settings)):
        rows = settings[index]
        faults = 0
        for i in range(2 * qubits):
            x, z = rows[i, 0], rows[i, 1]
            if (x | z) & ~mask or rows[i, 2] > 1:
                return index
            for j in range(i):
                faults += anticommute(x, z, rows[j, 0], rows[j, 1]) ^ (i - j == qubits)
        if faults:
            return index
    return -1


def to_tableaux(settings: Words) -> Bytes:
    """As (rounds, 2d, 2d + 1) bits: the layout of Qiskit's `Clifford.tableau`."""
    rounds, rows, _ = settings.shape
    masks = settings[:, :, :2].astype("<u8").view(np.uint8).reshape(rounds, rows, 2, 8)
    bits = np.unpackbits(masks, axis=3, count=rows // 2, bitorder="little")
    signs = settings[:, :, 2:].astype(np.uint8)
    return np.concatenate([bits.reshape(rounds, rows, rows), signs], axis=2)


def from_tableaux(tableaux: NDArray[Any]) -> Words:
    """The inverse of `to_tableaux`."""
    rounds, rows, _ = tableaux.shape
    bits = tableaux[:, :, :rows].reshape(rounds, rows, 2, rows // 2)
    packed = np.packbits(bits, axis=3, bitorder="little")
    words = np.zeros((rounds, rows, 3, 8), np.uint8)
    words[:, :, :2, : packed.shape[3]] = packed
    words[:, :, 2, 0] = tableaux[:, :, rows]
    return words.view("<u8").reshape(rounds, rows, 3).astype(np.uint64, copy=False)


def pack(settings: Words) -> bytes:
    return np.packbits(to_tableaux(settings), bitorder="little").tobytes()


def unpack(packed: bytes, rounds: int, qubits: int) -> Words:
    count = rounds * id_bits(qubits)
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=count, bitorder="little")
    return from_tableaux(bits.reshape(rounds, 2 * qubits, 2 * qubits + 1))
