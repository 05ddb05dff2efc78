"""Stabilizer algebra on the tableau of one Clifford U, for use inside kernels.

A Pauli is an x mask and a z mask. A product is tracked as i^phase X^x Z^z.
"""

from typing import Any

import numpy as np

from escd_shared.arrays import Words
from escd_shared.kernel import kernel, lowest_bit, popcount

ZERO, ONE = np.uint64(0), np.uint64(1)


@kernel
def times(x: Any, z: Any, phase: int, row: Words) -> tuple[Any, Any, int]:
    """A product times, on the right, the signed Hermitian Pauli in `row`."""
    phase += popcount(row[0] & row[1]) + 2 * (popcount(z & row[0]) + popcount(row[2]))
    return x ^ row[0], z ^ row[1], phase


@kernel
def flips(tableau: Words, x: Any, z: Any) -> Any:
    """The x mask of U P U†. It is 0 exactly when the measurement reveals P."""
    qubits = len(tableau) // 2
    mask = ZERO
    for half, rest in enumerate((x, z)):
        while rest:
            mask ^= tableau[half * qubits + lowest_bit(rest), 0]
            rest &= rest - ONE
    return mask


@kernel
def readout(tableau: Words, x: Any, z: Any) -> tuple[Any, int]:
    """For a revealed Hermitian P: U P U† is (-1)^sign Z^mask. Returns (mask, sign)."""
    qubits = len(tableau) // 2
    image_x, image_z, phase = ZERO, ZERO, popcount(x & z)
    for half, rest in enumerate((x, z)):
        while rest:
            row = tableau[half * qubits + lowest_bit(rest)]
            image_x, image_z, phase = times(image_x, image_z, phase, row)
            rest &= rest - ONE
    return image_z, phase >> 1 & 1


@kernel
def revealed_products(tableau: Words, paulis: Words, scratch: Words, found: Words) -> int:
    """Find a basis of the products of `paulis` that the measurement reveals; return its size.

    A row of `found` is a Hermitian Pauli's x and z masks, its `readout`, and, if `paulis` commute,
    the sign that it has as their product. `scratch` is (len(paulis), 3).
    """
    pivots = size = 0
    for index in range(len(paulis)):
        rest, members = flips(tableau, paulis[index, 0], paulis[index, 1]), ONE << np.uint64(index)
        for pivot in range(pivots):
            # Branch-free: each pivot is needed half of the time, at random.
            needed = ZERO - np.uint64(rest & scratch[pivot, 2] != 0)
            rest ^= scratch[pivot, 0] & needed
            members ^= scratch[pivot, 1] & needed
        if rest:
            scratch[pivots, 0], scratch[pivots, 1] = rest, members
            scratch[pivots, 2] = rest & (ZERO - rest)
            pivots += 1
            continue
        x, z, phase = ZERO, ZERO, 0
        while members:
            x, z, phase = times(x, z, phase, paulis[lowest_bit(members)])
            members &= members - ONE
        mask, sign = readout(tableau, x, z)
        found[size, 0], found[size, 1], found[size, 2], found[size, 3] = x, z, mask, sign
        found[size, 4] = (phase - popcount(x & z)) >> 1 & 1
        size += 1
    return size
