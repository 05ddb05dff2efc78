"""`escd.Records`: the services' records, with constructors for shots as users hold them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escd._shots import sampler_results
from escd._shots.counts import counted_circuits
from escd._shots.jobs import Circuit, Job
from escd._shots.options import Arrangement, Options
from escd._shots.probe_files import probes_of
from escd._shots.run import Assumed, run_of
from escd._shots.tables import basis_table, bit_table
from escd_shared import records as shared
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape

_RECORDS_CHECKED = 10_000


class Records(shared.Records):
    __doc__ = shared.Records.__doc__

    first_index = 0
    """Of an export that starts later than record 0, or a slice of one: its index in the stream."""

    assumed: Assumed = "one circuit"

    @classmethod
    def of(cls, records: shared.Records, first_index: int, assumed: Assumed = None) -> Self:
        own = object.__new__(cls)
        vars(own).update(vars(records), first_index=first_index, assumed=assumed)
        return own

    def __getitem__(self, records: slice) -> Self:
        part = super().__getitem__(records)
        if not self.first_index:
            return part
        return part.described(first_index=self.first_index + records.indices(len(self))[0])

    @classmethod
    def from_probes(
        cls,
        probes: Probes,
        bits: ArrayLike,
        recipes: ArrayLike | None = None,
        shots_per_setting: int = 1,
    ) -> Self:
        """From a (T, circuits, qubits) array, of the circuits of `probes` in their own `bases`.

        `recipes` of the same shape give other bases, as in `from_pennylane`. Random ones work too,
        but find a fault more slowly.
        """
        probes, outcomes = probes_of(probes), np.asarray(bits)
        if recipes is not None and outcomes.shape[1:2] != (len(probes.names),):
            earlier = probes.of_first_edition()
            probes = earlier if outcomes.shape[1:2] == (len(earlier.names),) else probes
        wanted = len(probes.names), len(probes.qubits)
        if outcomes.shape[1:] != wanted or (
            recipes is not None and np.shape(recipes) != outcomes.shape
        ):
            others = "" if recipes is None else f" and recipes {np.shape(recipes)}"
            raise InputError(
                f"bits have shape {outcomes.shape}{others}; expected "
                f"(records, {wanted[0]} circuits, {wanted[1]} qubits)"
            )
        if recipes is None and probes.settings is None:
            raise InputError("probes of the first edition have no bases of their own", "recipes")
        rows = outcomes.reshape(-1, probes.bits)
        bases = np.asarray(probes.settings if recipes is None else recipes).reshape(-1, probes.bits)
        records = cls.from_pennylane(rows, np.broadcast_to(bases, rows.shape), shots_per_setting)
        if probes.edition == 1:
            _require_own_layers(probes, outcomes, bases.reshape(outcomes.shape))
        chosen = bool((bases == probes.settings).all())
        return records.described(layout=Layout.of_probes(probes), chosen=chosen)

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
        return records.described(chosen=fixed)

    @classmethod
    def from_sampler(
        cls,
        result: Any,
        bases: str | Sequence[str] = "Z",
        shots_per_setting: int | None = None,
        *,
        circuits: Arrangement | None = None,
    ) -> Self:
        """Local records from a SamplerV2 result, a list of them, or PUB results or `BitArray`s.

        The registers lie end to end, the first one lowest. A circuit is a PUB, or each of its
        parameter sets; `circuits` says how those of a job become records, as in `read_records`.
        `bases` is as in `from_shots`, or a list with a string a circuit. Rounds are then as in
        `from_counts`.
        """
        jobs, one_string = sampler_results.jobs_of(result), isinstance(bases, str)
        options = Options(str(bases) if one_string else None, circuits, shots_per_setting)
        if not one_string:
            sampler_results.measure_in(bases, jobs)
        records = cls._of_jobs(jobs, options)
        for warning in options.warnings:
            warnings.warn(f"result: {warning}", stacklevel=2)
        return records

    @classmethod
    def from_counts(
        cls,
        counts: Iterable[tuple[str, Mapping[str, int]]] | Mapping[str, Mapping[str, int]],
        shots_per_setting: int | None = None,
        *,
        circuits: Arrangement | None = None,
    ) -> Self:
        """Local records from each circuit's bases and counts, in the order in which they ran.

        Qubit 0 is rightmost. If the circuits have one total that fits a round, each is a round.
        If not, each shot is a round and the records are `chosen`; or `shots_per_setting=k` keeps
        k shots of each circuit, at random, as its round. With `circuits`, they are one job.

        >>> Records.from_counts([("ZXY", {"001": 3, "101": 1}), ("YYZ", {"011": 4})])
        <Records: 8 records, 3 qubits, local, 4 shots a setting>
        """
        jobs = [
            Job([Circuit.of(each)], f"counts[{number}]", loose=True)
            for number, each in enumerate(counted_circuits(counts))
        ]
        return cls._of_jobs(jobs, Options(None, circuits, shots_per_setting))

    @classmethod
    def _of_jobs(cls, jobs: Sequence[Job], options: Options) -> Self:
        run = run_of(jobs, options)
        return cls.of(shared.Records.concatenate(list(run.parts)), 0, run.assumed)


def _require_own_layers(probes: Probes, bits: NDArray[Any], bases: NDArray[Any]) -> None:
    """Arrays hold no colours. But a pair's YY shows which layer had its CZ."""
    if not probes.couplings:
        return
    layers = slice(probes.names.index("layer-0"), None)
    some = slice(None, None, len(bits) // _RECORDS_CHECKED + 1)
    in_y = np.where(bases[some, layers] == 1, 1 - 2 * bits[some, layers].astype(np.int8), 0)
    a, b = probes.pair_array.T
    yy = in_y[..., a] * in_y[..., b]
    totals, shots = yy.sum(axis=0), np.abs(yy).sum(axis=0)
    found = totals > np.maximum(6 * np.sqrt(shots), 0.3 * shots)
    # Two qubits that are stuck agree in every layer, their own too.
    pairs = np.arange(len(a))
    means = totals / np.maximum(shots, 1)
    found &= means[probes.layer_of, pairs] < means / 2
    for layer, coupler in np.argwhere(found)[:1].tolist():
        raise InputError(
            f"the bits show the coupler {probes.couplings[coupler]} in layer-{layer}, but these "
            f"probes have it in layer-{probes.layer_of[coupler]}. Give escd.Probes the `ramsey_of` "
            "and `layer_of` of the probes that were run",
            "probes",
        )
