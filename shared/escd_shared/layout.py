"""Where a stream's qubits lie on the device, and which are neighbours."""

from collections.abc import Iterable, Sequence

from escd_shared.errors import InputError

MAX_COUPLINGS = 10_000
"""Every list of streams carries them all."""


def checked_physical_qubits(numbers: Iterable[int], qubits: int) -> list[int]:
    listed = list(numbers)
    if not len(listed) == len(set(listed)) == qubits:
        raise InputError(
            f"list {qubits} different qubits, one for each of the stream's", "physical_qubits"
        )
    return listed


def checked_couplings(pairs: Iterable[Sequence[int]], qubits: int) -> list[list[int]]:
    """Each pair once, the lower qubit first, sorted. Devices often list both directions."""
    found = sorted({(min(pair), max(pair)) for pair in pairs})
    for a, b in found:
        if not 0 <= a < b < qubits:
            raise InputError(
                f"({a}, {b}) is not two of the stream's qubits, which are 0 to {qubits - 1} "
                "whatever the device calls them",
                "couplings",
            )
    if len(found) > MAX_COUPLINGS:
        raise InputError(f"give at most {MAX_COUPLINGS:,} pairs, not {len(found):,}", "couplings")
    return [list(pair) for pair in found]
