"""The kinds of operator that the estimators know."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escd_shared.arrays import Complexes, Words

Term = tuple[int, ...]
"""A Pauli string as its sorted factors, each 3 * qubit + basis (0 is X, 1 is Y, 2 is Z)."""


@dataclass(frozen=True)
class PauliSum:
    constant: float
    terms: dict[Term, float]
    """The non-identity terms, with non-zero coefficients."""

    @cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(sorted({factor // 3 for term in self.terms for factor in term}))


@dataclass(frozen=True, eq=False)
class Matrix:
    """`qubits[0]` is the least significant bit of a row number, here and in the kinds below."""

    qubits: tuple[int, ...]
    entries: Complexes

    @property
    def constant(self) -> float:
        return float(self.entries.trace().real) / len(self.entries)


@dataclass(frozen=True, eq=False)
class PureState:
    """The projector on a state."""

    qubits: tuple[int, ...]
    amplitudes: Complexes

    @property
    def constant(self) -> float:
        return 0.5 ** len(self.qubits)


@dataclass(frozen=True, eq=False)
class StabilizerState:
    """The projector on a stabilizer state. Each generator is a row: x mask, z mask, sign."""

    qubits: tuple[int, ...]
    generators: Words

    @property
    def constant(self) -> float:
        return 0.5 ** len(self.qubits)


@dataclass(frozen=True)
class Purity:
    """Tr ρ² of some qubits. It is no operator on one copy of the state, but is watched like one."""

    qubits: tuple[int, ...]
    gains: tuple[float, ...]
    """For each qubit, 1 over the square of what readout error leaves of a Pauli."""

    @property
    def constant(self) -> float:
        """The middle of its range, which stands in for the identity's part."""
        return (1 + 0.5 ** len(self.qubits)) / 2


Linear = PauliSum | Matrix | PureState | StabilizerState
Operator = Linear | Purity
"""Each has `qubits`, its support, and `constant`, its coefficient of the identity."""


def mean_square(operator: Linear) -> float:
    """The sum of its squared Pauli coefficients, the identity's left out: Tr O₀² / 2^d."""
    if isinstance(operator, PauliSum):
        return sum(coefficient**2 for coefficient in operator.terms.values())
    if isinstance(operator, Matrix):
        size = len(operator.entries)
        return (
            float(np.linalg.norm(operator.entries - operator.constant * np.eye(size))) ** 2 / size
        )
    return operator.constant * (1 - operator.constant)


def fingerprint(operator: Operator) -> Hashable:
    """Equal for two operators that were written the same way."""
    if isinstance(operator, PauliSum):
        return operator.constant, tuple(operator.terms.items())
    if isinstance(operator, Purity):
        return operator
    qubits, numbers = vars(operator).values()
    return type(operator).__name__, qubits, numbers.tobytes()
