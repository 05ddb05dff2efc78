"""Measurement records in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escd_shared.arrays import Bytes, Integers
from escd_shared.ensembles import ENSEMBLES, EnsembleName, joint, local
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.text import counted
from escd_shared.times import Times

MAX_SHOTS_PER_SETTING = 20_000
MAX_PAYLOAD_BYTES = 3 << 20
"""Of a batch. It leaves room below gRPC's default message limit of 4 MiB."""


def cut_boundaries(boundaries: Integers, start: int, stop: int) -> Integers:
    """Those in a range of records, counted from its start."""
    return boundaries[slice(*np.searchsorted(boundaries, [start, stop]))] - start


def most_shots(qubits: int) -> int:
    """The shots of the largest round that fits a batch, beside its two bits a qubit of setting."""
    return min(MAX_SHOTS_PER_SETTING, 8 * MAX_PAYLOAD_BYTES // qubits - 2)


def _joined(settings: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One row that stands for all of them stays one row."""
    first = settings[0][:1]
    if all(not each.strides[0] and np.array_equal(each[:1], first) for each in settings):
        return np.broadcast_to(first, (sum(map(len, settings)), *first.shape[1:]))
    return np.concatenate(settings)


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
        shots, most = self.shots_per_setting, most_shots(self.qubits)
        if not isinstance(shots, int | np.integer) or not 1 <= shots <= most:
            wide = f" on {self.qubits} qubits" if most < MAX_SHOTS_PER_SETTING else ""
            raise InputError(
                f"use a whole number from 1 to {most}{wide}, not {excerpt(shots)}",
                "shots_per_setting",
            )

    def __str__(self) -> str:
        qubits, shots = counted(self.qubits, "qubit"), counted(self.shots_per_setting, "shot")
        return f"{qubits}, {self.ensemble}, {shots} a setting"


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """Consecutive records in whole rounds, in the order in which their settings were drawn.

    `settings` has one row a round, laid out as its ensemble's module describes. `outcomes` has
    one row a record; column q is qubit q, and 0 is eigenvalue +1. `len` counts records.

    `chosen` says that the settings were declared not to be random, so they are not audited.
    `layout` says what the columns are, and `times` when the records were measured. `boundaries`
    has the first record of each circuit or job that is not a round. `unordered` says that the
    shots of a round, or of a circuit and a time, may be in no order, as those from counts are.
    `backend` is where an export's batch came from. `==` ignores all six.
    """

    shape: Shape
    settings: NDArray[Any]
    outcomes: Bytes
    chosen: bool = False
    layout: Layout = Layout()
    times: Times | None = None
    boundaries: Integers | None = None
    unordered: bool = False
    backend: str = ""

    def __post_init__(self) -> None:
        qubits, shots = self.shape.qubits, self.shape.shots_per_setting
        settings = ENSEMBLES[self.shape.ensemble].checked(self.settings, qubits)
        if self.outcomes.shape != (len(settings) * shots, qubits):
            raise InputError(
                f"bits have shape {self.outcomes.shape}; expected {(len(settings) * shots, qubits)}"
            )
        if self.times is not None and self.times.ends[-1] != len(self.outcomes):
            raise InputError(f"they are for {self.times.ends[-1]} records", "times")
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
        parts = [part for part in parts if len(part)] or parts[:1]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        boundaries = [
            part.boundaries + start
            for part, start in zip(parts, starts, strict=True)
            if part.boundaries is not None
        ]
        return parts[0].described(
            settings=_joined([part.settings for part in parts]),
            outcomes=np.concatenate([part.outcomes for part in parts]),
            chosen=any(part.chosen for part in parts),
            layout=reduce(Layout.followed_by, (part.layout for part in parts)),
            times=Times.joined([part.times for part in parts]),
            boundaries=np.concatenate(boundaries) if boundaries else None,
            unordered=any(part.unordered for part in parts),
        )

    def with_layout(self, **known: Any) -> Self:
        """With `couplings`, `physical_qubits`, `detectors` or `readout_flips` declared.

        >>> records = Records.from_pennylane([[1, 1, 0]], [[2, 2, 2]])
        >>> records.with_layout(couplings=[(2, 0)]).layout.couplings
        ((0, 2),)
        """
        layout = Layout.checked(self.shape.qubits, **self.layout.known() | known)
        return self.described(layout=layout)

    def described(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, but rows that were checked once are not checked again."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, **fields)
        return other

    def require_shape(self, earlier: Shape) -> None:
        if self.shape is not earlier and self.shape != earlier:
            raise InputError(f"the records have {self.shape}, after earlier ones of {earlier}")

    @property
    def rounds(self) -> int:
        return len(self.settings)

    def measured_at(self, record: int) -> datetime | None:
        """The end of the stretch of time that holds this record, if its date is known."""
        return None if self.times is None else self.times.measured_at(range(len(self))[record])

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
        boundaries = self.boundaries
        if boundaries is not None:
            boundaries = cut_boundaries(boundaries, start, stop)
        return self.described(
            settings=self.settings[start // shots : stop // shots],
            outcomes=self.outcomes[start:stop],
            times=self.times and self.times.cut(start, stop),
            boundaries=boundaries,
        )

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
        facts = [f"{len(self)} records", str(self.shape)]
        if self.layout.circuits:
            facts.append(f"{len(self.layout.circuits)} circuits side by side")
        if self.chosen:
            facts.append("chosen settings")
        return f"<Records: {', '.join(facts)}>"
