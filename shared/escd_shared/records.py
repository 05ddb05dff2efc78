"""Measurement records in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escd_shared import sampler_results
from escd_shared.arrays import Bytes
from escd_shared.counts import circuit_shots
from escd_shared.ensembles import ENSEMBLES, EnsembleName, joint, local
from escd_shared.errors import InputError, excerpt
from escd_shared.shots import basis_table, bit_table

MAX_SHOTS_PER_SETTING = 20_000
MAX_PAYLOAD_BYTES = 3 << 20
"""Of a batch. It leaves room below gRPC's default message limit of 4 MiB."""


def most_shots(qubits: int) -> int:
    """The shots of the largest round that fits a batch, beside its two bits a qubit of setting."""
    return min(MAX_SHOTS_PER_SETTING, 8 * MAX_PAYLOAD_BYTES // qubits - 2)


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
            wide = f" on {self.qubits} qubits" * (most < MAX_SHOTS_PER_SETTING)
            raise InputError(
                f"use a whole number from 1 to {most}{wide}, not {excerpt(shots)}",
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

    `chosen` says that the settings were declared not to be random, so they are not audited.
    """

    shape: Shape
    settings: NDArray[Any]
    outcomes: Bytes
    chosen: bool = False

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
    def from_shots(
        cls,
        bits: ArrayLike | Sequence[str],
        bases: str | Sequence[str] = "Z",
        shots_per_setting: int = 1,
    ) -> Self:
        """Local records from a (T, d) array in which column q is qubit q, or from bitstrings.

        `bases` is one letter for all qubits, one string for all shots, or a string a shot. The
        first two make the records `chosen`. In all strings, qubit 0 is rightmost.

        >>> records = Records.from_shots(["01", "11"], bases="ZX")
        >>> records.outcomes.tolist(), records.settings[0].tolist(), records.chosen
        ([[1, 0], [1, 1]], [0, 2], True)
        """
        outcomes = bit_table(bits)
        table, fixed = basis_table(bases, Shape(outcomes.shape[1]).qubits), isinstance(bases, str)
        if not fixed and len(table) != len(outcomes):
            raise InputError(
                f"there are {len(table)} for {len(outcomes)} shots; give a list with one string a "
                "shot, or one string for them all",
                "bases",
            )
        records = cls.from_pennylane(
            outcomes, np.broadcast_to(table, outcomes.shape), shots_per_setting
        )
        return records._with(records.settings, records.outcomes, fixed)

    @classmethod
    def from_sampler(
        cls, result: Any, bases: str | Sequence[str] = "Z", shots_per_setting: int | None = None
    ) -> Self:
        """Local records from a SamplerV2 result, or from one of its PUB results or `BitArray`s.

        The registers lie end to end, the first one lowest, and the circuits follow one another.
        `bases` is as in `from_shots`, or a list with a string a circuit (a PUB, or each of its
        parameter sets). Rounds are then as in `from_counts`.
        """
        circuits = sampler_results.circuit_bits(sampler_results.registers_of(result))
        outcomes, totals = np.concatenate(circuits), [len(bits) for bits in circuits]
        if not isinstance(bases, Sized) or isinstance(bases, str) or len(bases) == len(outcomes):
            shots = 1 if shots_per_setting is None else shots_per_setting
            return cls.from_shots(outcomes, bases, shots)
        if len(bases) != len(circuits):
            raise InputError(
                f"there are {len(bases)} for {len(circuits)} circuits with {len(outcomes)} shots "
                "in all; give one string a circuit, one a shot, or one for them all",
                "bases",
            )
        return cls._from_circuits(bases, totals, outcomes, shots_per_setting)

    @classmethod
    def from_counts(
        cls,
        counts: Iterable[tuple[str, Mapping[str, int]]] | Mapping[str, Mapping[str, int]],
        shots_per_setting: int | None = None,
    ) -> Self:
        """Local records from each circuit's bases and counts, in the order in which they ran.

        Qubit 0 is rightmost. If the circuits have one total, of at most 20,000, each is a round.
        If not, each shot is a round and the records are `chosen`; or `shots_per_setting=k` keeps
        k shots of each circuit, at random, as its round.

        >>> Records.from_counts([("ZXY", {"001": 3, "101": 1}), ("YYZ", {"011": 4})])
        <Records: 8 records, 3 qubits, local, 4 shots a setting>
        """
        return cls._from_circuits(*circuit_shots(counts), shots_per_setting)

    @classmethod
    def _from_circuits(
        cls, bases: Sequence[str], totals: Sequence[int], outcomes: Bytes, shots: int | None
    ) -> Self:
        qubits = outcomes.shape[1]
        table = basis_table(bases, qubits)
        fixed = bool((table == table[0]).all())
        equal = len(totals) > 1 and min(totals) == max(totals) <= most_shots(qubits)
        if shots is None and equal:
            return cls(Shape(qubits, "local", totals[0]), table, outcomes, fixed)
        if fixed:
            return cls.from_shots(outcomes, bases[0], 1 if shots is None else shots)
        if shots is None:
            return cls(Shape(qubits), table.repeat(totals, axis=0), outcomes, chosen=True)
        # Two rounds from one circuit would share a setting, which is then not drawn afresh.
        shape = Shape(qubits, "local", shots)
        if shots > min(totals):
            raise InputError(f"a circuit has only {min(totals)} shots", "shots_per_setting")
        kept = np.cumsum([0, *totals[:-1]])[:, None] + np.arange(shots)
        return cls(shape, table, outcomes[kept.ravel()])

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
            any(part.chosen for part in parts),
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
        settings = self.settings[start // shots : stop // shots]
        return self._with(settings, self.outcomes[start:stop], self.chosen)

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
        return f"<Records: {len(self)} records, {self.shape}{', chosen settings' * self.chosen}>"

    def _with(self, settings: NDArray[Any], outcomes: Bytes, chosen: bool) -> Self:
        """Rows that were checked once are not checked again."""
        other = object.__new__(type(self))
        other.__dict__.update(shape=self.shape, settings=settings, outcomes=outcomes, chosen=chosen)
        return other
