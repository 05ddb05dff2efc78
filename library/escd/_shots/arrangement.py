"""How the circuits of jobs become records: in order, interleaved or side by side."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from escd._shots.job_order import by_start, in_time_order
from escd._shots.jobs import Arrangement, Job, Shots, Warn, each_basis, shuffled
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import MAX_CIRCUIT_NAME, Circuit, Layout
from escd_shared.times import Times


def arranged(jobs: Sequence[Job], how: Arrangement | None, warn: Warn) -> list[Shots]:
    """Runs of shots with the same columns, to be laid end to end."""
    jobs = [replace(job, circuits=[c for c in job.circuits if len(c.bits)]) for job in jobs]
    if not (jobs := [job for job in jobs if job.circuits]):
        raise InputError("it holds no shots")
    jobs = shuffled(in_time_order(jobs, warn))
    if how == "side-by-side":
        first = jobs[0]
        matched = [_matched(job, first) for job in jobs]
        totals = [[len(each.bits) for each in job] for job in matched]
        if lost := sum(sum(own) - len(own) * min(own) for own in totals):
            warn(
                f"a job's circuits differ in their totals, so side by side {lost} shots have no "
                "partner and were left out"
            )
        circuits = [
            Circuit(_shared_name(same) or str(number), same[0].bits.shape[1])
            for number, same in enumerate(zip(*matched, strict=True))
        ]
        return [_side_by_side(job, circuits) for job in matched]
    if how is None and (most := max(map(_circuits_in_one_basis, jobs))) > 1:
        warn(
            f"a job's {most} circuits were laid end to end, though a device takes a shot of each "
            "in turn. If they are one circuit repeated, pass --circuits interleaved; if they "
            "differ, side-by-side (circuits=...); to keep this reading, in-order"
        )
    alike = [[_like(each, jobs[0].circuits[0], job) for each in job.circuits] for job in jobs]
    if how == "interleaved":
        return [_interleaved(job) for job in alike]
    return [each for job in alike for each in by_start(job, warn)]


def _circuits_in_one_basis(job: Job) -> int:
    """Circuits with several bases measure one state, which may well be read circuit by circuit."""
    bases = {b"" if each.bases is None else each.bases.tobytes() for each in job.circuits}
    return len(job.circuits) if len(bases) == 1 else 0


def _matched(job: Job, first: Job) -> list[Shots]:
    """Its circuits as those of the first job: by name if they have the same names, else in turn."""
    if len(job.circuits) != len(first.circuits):
        raise InputError(
            f"{first.name} has {len(first.circuits)} circuits and {job.name} has "
            f"{len(job.circuits)}; side by side, every job needs the same ones. If they are one "
            "circuit repeated, pass --circuits interleaved"
        )
    named, wanted = {each.name: each for each in job.circuits}, [c.name for c in first.circuits]
    by_name = len(named) == len(wanted) and named.keys() == set(wanted)
    circuits = [named[name] for name in wanted] if by_name else job.circuits
    return [_like(each, model, job) for each, model in zip(circuits, first.circuits, strict=True)]


def _shared_name(same: Sequence[Shots]) -> str:
    name = same[0].name
    usable = len(name) <= MAX_CIRCUIT_NAME and name.isprintable()
    return name if usable and all(each.name == name for each in same) else ""


def _like(shots: Shots, model: Shots, job: Job) -> Shots:
    """With its columns in the order of `model`, going by their registers or their qubits."""
    fewer, more = sorted((shots.bits.shape[1], model.bits.shape[1]))
    if fewer != more:
        raise InputError(
            f"its circuits have {fewer} and {more} bits (see {job.name}); take "
            "those of one size, or if every job has the same circuits, pass --circuits side-by-side"
        )
    physical = shots.layout.physical_qubits, model.layout.physical_qubits
    if shots.registers == model.registers and physical[0] == physical[1]:
        return shots
    own, wanted = physical if all(physical) else (_columns(shots), _columns(model))
    if own and set(own) == set(wanted):
        at = {column: number for number, column in enumerate(own)}
        order = [at[column] for column in wanted]
        # One string for all the circuits is written for the first one's columns.
        bases = shots.bases if shots.bases is None or shots.chosen else shots.bases[:, order]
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


def _interleaved(circuits: Sequence[Shots]) -> Shots:
    """A circuit with fewer shots drops out early, so none is lost."""
    turns = np.concatenate([np.arange(len(each.bits)) for each in circuits])
    order, first = np.argsort(turns, kind="stable"), circuits[0]
    times = Times.joined([each.times for each in circuits])
    bits = np.concatenate([each.bits for each in circuits])[order]
    counted = any(each.counted for each in circuits)
    joined = replace(first, bits=bits, counted=counted, times=times and times.taken(order))
    bases = [each_basis(each, len(each.bits)) for each in circuits]
    if all((each == bases[0][0]).all() for each in bases):
        return joined
    chosen = any(each.chosen is not False for each in circuits)
    return replace(joined, bases=np.concatenate(bases)[order], chosen=chosen)


def _side_by_side(circuits: Sequence[Shots], named: Sequence[Circuit]) -> Shots:
    if len(circuits) == 1:
        return circuits[0]
    if (width := sum(each.bits for each in named)) > MAX_QUBITS:
        raise InputError(
            f"side by side, its {len(named)} circuits have {width} bits, and a record has at most "
            f"{MAX_QUBITS}"
        )
    count = min(len(each.bits) for each in circuits)
    rows = 1 if all(each.bases is not None and len(each.bases) == 1 for each in circuits) else count
    times = None
    if Times.joined([each.times for each in circuits]):
        started, ended = zip(*(each.times.each() for each in circuits if each.times), strict=True)
        times = Times.of(
            np.min([each[:count] for each in started], axis=0),
            np.max([each[:count] for each in ended], axis=0),
        )
    return Shots(
        np.hstack([each.bits[:count] for each in circuits]),
        np.hstack([each_basis(each, rows) for each in circuits]),
        circuits[0].chosen,
        any(each.counted for each in circuits),
        times=times,
        layout=Layout.side_by_side(named, [each.layout for each in circuits]),
    )
