"""How the circuits of jobs become rows: in order, interleaved or side by side."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from escd._shots.counts import shuffled, shuffling
from escd._shots.jobs import MISSING, Circuit, Job, Shots, joined
from escd._shots.options import Options
from escd._shots.ordering import circuits_by_start
from escd_shared import layout as layouts
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.text import counted
from escd_shared.times import Times

_MOST_BITS = 1 << 31
"""Of one job side by side."""


def in_order(jobs: Sequence[Job], options: Options) -> Iterator[Shots]:
    like, several = _Likeness(), len(jobs) > 1 or len(jobs[0].circuits) > 1
    earlier: tuple[Job, Shots] | None = None
    for job in jobs:
        for circuit in circuits_by_start(job, options).circuits:
            for number, shots in enumerate(like(each, job) for each in circuit.parts):
                if earlier and earlier[0].file != job.file and not shots.counted:
                    _require_to_follow(job, shots, *earlier)
                if several and not number and shots.boundaries is None:
                    shots = replace(shots, boundaries=np.zeros(1, np.int64))
                earlier = job, shots
                yield shots


def _require_to_follow(job: Job, shots: Shots, earlier_job: Job, earlier: Shots) -> None:
    # Two exports may each have a part of one batch, and so both have its whole span.
    if shots.times and earlier.times and shots.times.started[0] < earlier.times.started[-1]:
        raise InputError(
            f"{earlier_job.name} and {job.name} overlap in time, so they are not one run; read "
            "them apart"
        )


def interleaved(jobs: Sequence[Job], options: Options) -> Iterator[Shots]:
    """A circuit with fewer shots drops out early, so none is lost."""
    if all(len(job.circuits) == 1 for job in jobs):
        yield from in_order(jobs, options)
        return
    like = _Likeness()
    for job in jobs:
        circuits = [_whole(each, job, like) for each in job.circuits if each.first]
        turns = np.concatenate([np.arange(len(each)) for each in circuits])
        shots = joined(circuits).taken(np.argsort(turns, kind="stable"))
        is_round = shots.basis is not None and all(each.is_round for each in circuits)
        yield _of_job(replace(shots, is_round=is_round), jobs)


def side_by_side(jobs: Sequence[Job], options: Options) -> Iterator[Shots]:
    """Where a circuit has fewer shots than its job's longest, or none, its bits are missing."""
    source, named = shuffling(), list[layouts.Circuit]()
    likes: dict[str, _Likeness] = {}
    for job, circuit in ((own, each) for own in jobs for each in own.circuits):
        if (key := circuit.key) not in likes and circuit.first:
            likes[key] = _Likeness(source, (circuit.first, job))
            name = circuit.name
            if not (0 < len(name) <= layouts.MAX_CIRCUIT_NAME and name.isprintable()):
                name = str(len(named))
            named.append(layouts.Circuit(name, circuit.first.bits.shape[1]))
    if not named:
        return
    edges = np.cumsum([0, *(each.bits for each in named)]).tolist()
    if edges[-1] > MAX_QUBITS:
        raise InputError(
            f"side by side, its {len(named)} circuits have {edges[-1]} bits, and a record has at "
            f"most {MAX_QUBITS}. If they are one circuit repeated, pass --circuits interleaved"
        )
    columns = {key: slice(*edges[number : number + 2]) for number, key in enumerate(likes)}
    models = [each.model[0].layout for each in likes.values() if each.model]
    layout = layouts.Layout.side_by_side(named, models)
    for job in jobs:
        keys = {each.key: each for each in job.circuits if each.first}
        placed = [(columns[key], _whole(each, job, likes[key])) for key, each in keys.items()]
        if placed:
            yield _of_job(replace(_beside(placed, edges[-1]), layout=layout), jobs)


def _beside(placed: Sequence[tuple[slice, Shots]], width: int) -> Shots:
    circuits = [each for _, each in placed]
    longest = max(circuits, key=len)
    if len(longest) * width > _MOST_BITS:
        raise InputError(f"side by side, a job has over {_MOST_BITS:,} bits; read fewer circuits")
    bits = np.full((len(longest), width), MISSING, np.uint8)
    bases = np.zeros_like(bits) if all(each.bases is not None for each in circuits) else None
    timed = Times.joined([each.times for each in circuits]) and longest.times
    started, ended = timed.each() if timed else (np.zeros(0), np.zeros(0))
    for columns, shots in placed:
        rows = slice(len(shots))
        bits[rows, columns] = shots.bits
        if bases is not None:
            bases[:, columns] = shots.each_basis()[0]
            bases[rows, columns] = shots.each_basis()
        if timed and shots.times:
            own = shots.times.each()
            started[rows], ended[rows] = (
                np.fmin(started[rows], own[0]),
                np.fmax(ended[rows], own[1]),
            )
    return Shots(
        bits,
        bases,
        chosen=any(each.chosen for each in circuits),
        is_round=all(each.is_round for each in circuits),
        counted=any(each.counted for each in circuits),
        times=Times.of(started, ended) if timed else None,
    )


def _whole(circuit: Circuit, job: Job, like: "_Likeness") -> Shots:
    parts = [like(each, job) for each in circuit.parts]
    if parts[0].records is not None:
        raise InputError(f"{job.name} is arranged already; read it apart from jobs of circuits")
    return joined(parts)


def _of_job(shots: Shots, jobs: Sequence[Job]) -> Shots:
    return replace(shots, boundaries=np.zeros(1, np.int64) if len(jobs) > 1 else None)


class _Likeness:
    """Gives shots with counts shuffled, and with their columns in the order of the first ones."""

    def __init__(
        self, source: np.random.PCG64 | None = None, model: tuple[Shots, Job] | None = None
    ) -> None:
        self._source, self.model = source or shuffling(), model

    def __call__(self, shots: Shots, job: Job) -> Shots:
        model, first = self.model = self.model or (shots, job)
        if shots.bits.shape[1] != model.bits.shape[1]:
            sizes = [counted(each.bits.shape[1], "qubit") for each in (model, shots)]
            raise InputError(
                f"{first.name} has {sizes[0]}, and {job.name} has {sizes[1]}; read them apart, or "
                "if every job has the same circuits, pass --circuits side-by-side"
            )
        if shots.layout.circuits != model.layout.circuits:
            raise InputError(f"{first.name} and {job.name} have other circuits; read them apart")
        return _in_columns_of(model, shuffled(shots, self._source), job)


def _in_columns_of(model: Shots, shots: Shots, job: Job) -> Shots:
    """Going by their qubits, or else by their registers."""
    physical = shots.layout.physical_qubits, model.layout.physical_qubits
    if physical[0] == physical[1] and (all(physical) or shots.registers == model.registers):
        return shots
    own, wanted = physical if all(physical) else (_columns(shots), _columns(model))
    if own and set(own) == set(wanted) and shots.records is None:
        at = {column: number for number, column in enumerate(own)}
        order = [at[column] for column in wanted]
        bases = None if shots.bases is None else shots.bases[:, order]
        return replace(shots, bits=shots.bits[:, order], bases=bases, layout=model.layout)
    if all(physical):
        raise InputError(
            f"{job.name} measured the qubits {excerpt(list(own))}, and an earlier circuit "
            f"{excerpt(list(wanted))}; read them apart"
        )
    # Registers with other names, such as those that Qiskit makes up, go by their places.
    shared = set(own) & set(wanted)
    if any(a != b and a in shared for a, b in zip(own, wanted, strict=False)):
        raise InputError(
            f"{job.name} has the registers {excerpt(dict(shots.registers))}, and an earlier "
            f"circuit {excerpt(dict(model.registers))}; read them apart"
        )
    return shots


def _columns(shots: Shots) -> Sequence[Hashable]:
    return [(name, bit) for name, size in shots.registers for bit in range(size)]
