"""Coupling maps by name."""

import re
from collections.abc import Sequence
from itertools import pairwise

from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.probes import Pair

_CHIPS = {"heron": "heavy-hex-8x16", "nighthawk": "grid-12x10"}
_NAME = re.compile(r"(heavy-hex|grid)-([1-9]\d{0,4})x([1-9]\d{0,4})|(line|ring)-([1-9]\d{0,4})")


def lattice(name: str) -> tuple[int, list[Pair]]:
    """The number of qubits, and the sorted couplings. Qubits are numbered row by row."""
    found = _NAME.fullmatch(_CHIPS.get(name.lower(), name.lower()))
    if not found:
        raise InputError(
            "use heron, nighthawk, or a shape and size such as heavy-hex-3x16, grid-4x5, line-8 "
            f"or ring-8, not {excerpt(name)}",
            "lattice",
        )
    kind, rows, columns = found[1] or found[4], int(found[2] or 1), int(found[3] or found[5])
    if rows * columns > MAX_QUBITS:
        raise InputError(f"a stream has at most {MAX_QUBITS} qubits", "lattice")
    if columns < (least := {"heavy-hex": 4, "ring": 3}.get(kind, 1)):
        raise InputError(f"a row of a {kind} lattice has at least {least} qubits", "lattice")
    pairs, start = [(0, columns - 1)] if kind == "ring" else [], 0
    for row in range(rows):
        end = below = start + columns
        pairs += pairwise(range(start, end))
        if row < rows - 1 and kind == "grid":
            pairs += [(qubit, qubit + columns) for qubit in range(start, end)]
        elif row < rows - 1:
            bridged = range(1 if row % 2 else 3, columns, 4)
            below += len(bridged)
            for bridge, column in enumerate(bridged, end):
                pairs += [(start + column, bridge), (bridge, below + column)]
        start = below
    return start, sorted(pairs)


def part_of(name: str, qubits: Sequence[int] | None) -> tuple[Sequence[int], list[Pair]]:
    """These qubits, or else all, and the couplings among them."""
    count, pairs = lattice(name)
    own = set(qubits := qubits or range(count))
    if max(own) >= count:
        raise InputError(f"{name} has the qubits 0 to {count - 1}, and no {max(own)}", "lattice")
    return qubits, [pair for pair in pairs if own.issuperset(pair)]
