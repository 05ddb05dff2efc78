"""The jobs that ran a chip's probes: which circuit is which, and what their shots then are."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from escd._shots import arrangement
from escd._shots.jobs import Circuit, Job, Shots, joined
from escd._shots.options import Options
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.text import counted


def arranged(jobs: Sequence[Job], probes: Probes, options: Options) -> Iterator[Shots]:
    first = next((each.first for job in jobs for each in job.circuits if each.first), None)
    if first is None:
        return
    if first.bits.shape[1] == probes.bits:
        found = arrangement.in_order(jobs, options)
    elif first.bits.shape[1] != len(probes.qubits):
        raise InputError(
            f"its shots have {counted(first.bits.shape[1], 'bit')}, and the probes measure "
            f"{counted(len(probes.qubits), 'qubit')}. Run their programs as they are, with no "
            "further measurement"
        )
    elif _are_records(jobs, probes):
        found = _as_records(jobs, probes)
    else:
        found = arrangement.side_by_side(list(_whole_jobs(jobs, probes)), options)
    layout = Layout.of_probes(probes)
    for shots in found:
        if shots.layout.probes not in (None, probes):
            raise InputError("its records are of other probes; leave these out", "probes")
        if (own := shots.layout.physical_qubits) not in ((), layout.physical_qubits):
            raise InputError(
                f"it measured the qubits {excerpt(list(own[: len(probes.qubits)]))}, and the "
                f"probes are for {excerpt(list(probes.qubits))}"
            )
        shots = replace(shots, layout=replace(layout, readout_flips=shots.layout.readout_flips))
        if shots.records is not None or (shots.bases is not None and (shots.bases != 2).any()):
            yield shots
        elif probes.settings is None:
            raise InputError("probes of the first edition need each shot's bases")
        else:
            # A provider's result says Z, since the programs end with their own rotations.
            yield replace(shots, bases=probes.settings[None], chosen=True, is_round=False)


def _are_records(jobs: Sequence[Job], probes: Probes) -> bool:
    """An array (records, circuits, qubits) is read as layers that have a row for each circuit."""
    own = [each.first for job in jobs for each in job.circuits]
    rows = {len(each) if each and not each.counted else 0 for each in own}
    return all(job.loose for job in jobs) and rows == {len(probes.names)} != {len(own)}


def _as_records(jobs: Sequence[Job], probes: Probes) -> Iterator[Shots]:
    shots = joined([part for job in jobs for each in job.circuits for part in each.parts])
    bases = None if shots.bases is None else shots.each_basis().reshape(-1, probes.bits)
    yield Shots(shots.bits.reshape(-1, probes.bits), bases)


def _whole_jobs(jobs: Sequence[Job], probes: Probes) -> Iterator[Job]:
    """Each with all the circuits in their order. Smaller ones are parts of one, and join."""
    names, waiting = probes.names, list[tuple[Job, Circuit]]()
    for job in jobs:
        is_part = len(job.circuits) < len(names)
        if not is_part and waiting:
            raise _incomplete(waiting[0][0], len(waiting), names)
        if not is_part and len(job.circuits) % len(names):
            raise _incomplete(job, len(job.circuits), names)
        for circuit in job.circuits:
            waiting.append((job, circuit))
            if len(waiting) == len(names):
                places = _places(waiting, names)
                for place, (_, each) in zip(places, waiting, strict=True):
                    each.name = names[place]
                circuits = [waiting[places.index(place)][1] for place in range(len(names))]
                yield replace(waiting[0][0], circuits=circuits, loose=False)
                waiting = []
    if waiting:
        raise _incomplete(waiting[0][0], len(waiting), names)


def _places(circuits: Sequence[tuple[Job, Circuit]], names: list[str]) -> list[int]:
    """By their names or those of their files, or by their numbers, or else as they are listed."""
    for written in ([c.name for _, c in circuits], [Path(job.file).name for job, _ in circuits]):
        own = [re.sub(r"^[0-9]+[-_]|\.[a-z0-9.]*$", "", each.strip().lower()) for each in written]
        own = [each.replace("_", "-") for each in own]
        if sorted(own) == sorted(names):
            return list(map(names.index, own))
        if len(set(own) & set(names)) > 1:
            missing = next(name for name in names if name not in own)
            raise InputError(
                f"{circuits[0][0].name or 'a job'} lacks the probes' circuit {missing}"
            )
    numbers = [int(c.name) for _, c in circuits if c.name.isdecimal() and len(c.name) < 10]
    if len(set(numbers)) == len(names) == max(numbers) - min(numbers) + 1:
        return [number - min(numbers) for number in numbers]
    return list(range(len(names)))


def _incomplete(job: Job, count: int, names: list[str]) -> InputError:
    return InputError(
        f"from {job.name or 'its start'} on it has {counted(count, 'circuit')}, and the probes "
        f"have {len(names)}. Each job must run them all, in their order or with their names"
    )
