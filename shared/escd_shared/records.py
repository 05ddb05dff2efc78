"""Measurement records in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escd_shared.arrays import Bytes
from escd_shared.ensembles import ENSEMBLES, EnsembleName, joint, local
from escd_shared.errors import InputError, excerpt

MAX_SHOTS_PER_SETTING = 20_000
"""The most for which one round on 1,024 qubits still fits a batch."""


@dataclass(frozen=True)
class Shape:
    """What is fixed for the life of a stream."""

    qubits: int
    ensemble: EnsembleName = "local"
    shots_per_setting: int = 1

    def __post_init__(self) -> None:
        if self.ensemble not in ENSEMBLES:
            raise InputError(f"use local or joint, not {excerpt(self.ensemble)}", "ensemble")
        most = ENSEMBLES[self.ensemble].MAX_QUBITS
        if not 1 <= self.qubits <= most:
            raise InputError(
                f"the {self.ensemble} ensemble takes 1 to {most} qubits, not {self.qubits}",
                "qubits",
            )
        shots = self.shots_per_setting
        if not isinstance(shots, int | np.integer) or not 1 <= shots <= MAX_SHOTS_PER_SETTING:
            raise InputError(
                f"use a whole number from 1 to {MAX_SHOTS_PER_SETTING}, not {excerpt(shots)}",
                "shots_per_setting",
            )

    def __str__(self) -> str:
        qubits, shots = self.qubits, self.shots_per_setting
        return (
            f"{qubits} qubit{'s' * (qubits > 1)}, {self.ensemble}, "
            f"{shots} shot{'s' * (shots > 1)} a setting"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """Consecutive records in whole rounds, in the order in which their settings were drawn.

    `settings` has one row a round, laid out as its ensemble's module describes. `outcomes` has
    one row a record; column q is qubit q, and 0 is eigenvalue +1. `len` counts records.
    """

    shape: Shape
    settings: NDArray[Any]
    outcomes: Bytes

    def __post_init__(self) -> None:
        qubits, shots = self.shape.qubits, self.shape.shots_per_setting
        settings = ENSEMBLES[self.shape.ensemble].checked(self.settings, qubits)
        if self.outcomes.shape != (len(settings) * shots, qubits):
            raise InputError(
                f"bits have shape {self.outcomes.shape}; expected {(len(settings) * shots, qubits)}"
            )
        object.__setattr__(self, "settings", settings)
        object.__setattr__(
            self, "outcomes", local.small_integers(self.outcomes, 1, "a bit is 0 or 1")
        )

    @classmethod
    def from_pennylane(
        cls, bits: ArrayLike, recipes: ArrayLike, shots_per_setting: int = 1
    ) -> Self:
        """Local records from two (T, d) arrays. Column q is qubit q; recipes 0, 1, 2 are X, Y, Z.

        With `shots_per_setting=k`, each run of k rows is one round and must share its recipe.
        """
        outcomes, bases = np.asarray(bits), np.asarray(recipes)
        if outcomes.ndim != 2 or outcomes.shape != bases.shape:
            raise InputError(
                f"bits have shape {outcomes.shape} and recipes {bases.shape}; "
                "both must be (records, qubits)"
            )
        shape = Shape(outcomes.shape[1], "local", shots_per_setting)
        if len(bases) % shots_per_setting:
            raise InputError(
                f"{len(bases)} records are not whole rounds of {shots_per_setting}",
                "shots_per_setting",
            )
        rounds = local.checked(bases, shape.qubits).reshape(-1, shots_per_setting, shape.qubits)
        if shots_per_setting > 1 and len(odd := np.argwhere(rounds != rounds[:, :1])):
            raise InputError(
                f"record {odd[0][0] * shots_per_setting + odd[0][1]} has another basis than the "
                "first of its round",
                "shots_per_setting",
            )
        return cls(shape, rounds[:, 0], outcomes)

    @classmethod
    def from_cliffords(
        cls, bits: ArrayLike, tableaux: ArrayLike, shots_per_setting: int = 1
    ) -> Self:
        """Joint records from (T, d) bits and one Qiskit `Clifford.tableau` a round.

        Each tableau is that of the Clifford applied just before measuring.
        """
        outcomes, tables = np.asarray(bits), np.asarray(tableaux)
        qubits = outcomes.shape[-1] if outcomes.ndim else 0
        if tables.shape[1:] != (2 * qubits, 2 * qubits + 1) or not np.isin(tables, (0, 1)).all():
            raise InputError(
                f"tableaux have shape {tables.shape}; expected bits with shape "
                f"(rounds, {2 * qubits}, {2 * qubits + 1})"
            )
        shape = Shape(qubits, "joint", shots_per_setting)
        return cls(shape, joint.from_tableaux(tables.astype(np.uint8)), outcomes)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """One or more runs of records of the same shape, end to end."""
        if len({part.shape for part in parts}) != 1:
            raise InputError("give one or more sets of records, all of the same shape")
        if len(parts) == 1:
            return parts[0]
        return parts[0]._with(
            np.concatenate([part.settings for part in parts]),
            np.concatenate([part.outcomes for part in parts]),
        )

    @property
    def rounds(self) -> int:
        return len(self.settings)

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, records: slice) -> Self:
        """A range of records, which must begin and end between rounds."""
        shots = self.shape.shots_per_setting
        if not isinstance(records, slice):
            raise TypeError("records can only be sliced, as in records[100:200]")
        start, stop, step = records.indices(len(self))
        if step != 1 or start % shots or stop % shots:
            raise InputError(f"a slice must hold consecutive, whole rounds of {shots} records")
        return self._with(self.settings[start // shots : stop // shots], self.outcomes[start:stop])

    def split(self, rounds: int) -> Iterator[Self]:
        """Consecutive pieces of at most `rounds` rounds."""
        size = rounds * self.shape.shots_per_setting
        return (self[start : start + size] for start in range(0, len(self), size))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Records)
            and self.shape == other.shape
            and np.array_equal(self.settings, other.settings)
            and np.array_equal(self.outcomes, other.outcomes)
        )

    def __repr__(self) -> str:
        return f"<Records: {len(self)} records, {self.shape}>"

    def _with(self, settings: NDArray[Any], outcomes: Bytes) -> Self:
        """Rows that were checked once are not checked again."""
        other = object.__new__(type(self))
        other.__dict__.update(shape=self.shape, settings=settings, outcomes=outcomes)
        return other
