"""Where a change in a code's detection events seems to come from. All of it is estimated."""

from typing import NamedTuple

from escd_shared.code import Code

LARGEST_SIZE = 0.2


class Fault(NamedTuple):
    rows: tuple[int, ...]
    """The stabilizers that have moved with it, and any logical observables."""

    parts: tuple[tuple[int, ...], ...] = ()
    """The qubit or gate that fits best, and then those that the data cannot tell from it."""

    is_wide: bool = False
    """It is of the whole chip."""

    size: float = 0.0
    """The error that its part has gained in each round. From `LARGEST_SIZE` on it says no more."""

    stderr: float = 0.0
    gain: float = 0.0
    """The χ² that it explains. It is 0 if the change does not show in the counts."""

    def qubits(self, code: Code) -> tuple[int, ...]:
        """Those of its part; or else all, or those that are measured for its stabilizers."""
        if self.parts or self.is_wide:
            return self.parts[0] if self.parts else code.qubits
        own = (code.stabilizers[row] for row in self.rows if row < len(code.stabilizers))
        return tuple(sorted(set().union(*own)))

    def is_same(self, other: "Fault") -> bool:
        if self.is_wide or other.is_wide:
            return self.is_wide == other.is_wide
        if self.parts and other.parts:
            return not set(self.parts).isdisjoint(other.parts)
        return not set(self.rows).isdisjoint(other.rows)
