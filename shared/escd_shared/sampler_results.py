"""The bits in a result of Qiskit's SamplerV2, read without Qiskit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Bytes
from escd_shared.errors import InputError

Register = tuple[NDArray[Any], int]
"""A `BitArray`'s `array` and `num_bits`."""


def registers_of(result: Any) -> list[list[Register]]:
    """The registers of each PUB in a `PrimitiveResult`, or in any part or list of such."""
    kinds = {kind.__name__ for kind in type(result).__mro__}
    if "BitArray" in kinds:
        return [[(result.array, result.num_bits)]]
    if "DataBin" in kinds:
        if odd := [name for name, value in result.items() if not hasattr(value, "num_bits")]:
            raise InputError(f"its field {odd[0]} holds no bits; use a Sampler's result", "result")
        return [[(value.array, value.num_bits) for value in result.values()]]
    if "PubResult" in kinds:
        return registers_of(result.data)
    if kinds & {"PrimitiveResult", "list", "tuple"}:
        return [pub for part in result for pub in registers_of(part)]
    raise InputError(
        f"expected what a SamplerV2 job's result() returns, not a {type(result).__name__}", "result"
    )


def circuit_bits(pubs: Sequence[Sequence[Register]]) -> list[Bytes]:
    """A (shots, bits) table for each PUB and parameter set, with the first register lowest."""
    circuits: list[Bytes] = []
    for registers in pubs:
        if not registers:
            raise InputError("a circuit has no classical bits; add measurements to it")
        if len({array.shape[:-1] for array, _ in registers}) > 1:
            raise InputError("a circuit's registers have different numbers of shots")
        bits = np.concatenate([_unpacked(*register) for register in registers], axis=-1)
        if bits.size:
            circuits.extend(bits.reshape(-1, *bits.shape[-2:]))
    if not circuits:
        raise InputError("the result holds no shots")
    if len(widths := sorted({bits.shape[1] for bits in circuits})) > 1:
        raise InputError(
            f"its circuits have {widths[0]} and {widths[-1]} bits; take those of one size, "
            "as in Records.from_sampler(result[0])"
        )
    return circuits


def _unpacked(array: NDArray[Any], bits: int) -> Bytes:
    if array.dtype != np.uint8 or array.ndim < 2 or array.shape[-1] != -(-bits // 8):
        raise InputError(f"a register's array does not hold {bits} bits a shot")
    # A shot is a big-endian number.
    return np.unpackbits(array[..., ::-1], axis=-1, count=bits, bitorder="little")
