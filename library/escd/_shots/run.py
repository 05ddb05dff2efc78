"""The one way from jobs to records: their order, their arrangement, what users declare, rounds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Literal, NamedTuple

from escd._shots import arrangement, circuits, coded, probed, rounds
from escd._shots.jobs import Job, Shots
from escd._shots.options import Options
from escd._shots.ordering import in_time_order
from escd._shots.tables import basis_table
from escd_shared.errors import InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.records import Records

Assumed = Literal["one circuit", "different circuits", "jobs"] | None
"""What shots were taken to be, where nobody said. "jobs" is for entries that have no times."""

MAY_BE_CIRCUITS = (
    "its layers, entries or files may be different circuits, which would explain what was found. "
    "If they are, pass --circuits side-by-side; if not, in-order"
)

_ARRANGEMENTS = {
    "in-order": arrangement.in_order,
    "interleaved": arrangement.interleaved,
    "side-by-side": arrangement.side_by_side,
}


class Run(NamedTuple):
    parts: Iterator[Records]
    first_index: int
    assumed: Assumed


def run_of(jobs: Sequence[Job], options: Options) -> Run:
    jobs = [replace(job, circuits=[c for c in job.circuits if c.parts != []]) for job in jobs]
    if not (jobs := [job for job in jobs if job.circuits]):
        raise InputError("it holds no shots, and so no records")
    jobs = in_time_order(circuits.entries_joined(jobs, options), options)
    first_index = jobs[0].first_index
    how: circuits.How = "side-by-side"
    if options.probes:
        arranged = probed.arranged(jobs, options.probes, options)
    elif options.code:
        arrange = _ARRANGEMENTS[str(options.circuits or "in-order")]
        arranged = coded.as_events(arrange(jobs, options), options.code, options)
    else:
        jobs, how = circuits.told_apart(jobs, options)
        arranged = (_as_declared(each, options) for each in _ARRANGEMENTS[how](jobs, options))
    if (first := next(arranged, None)) is None:
        raise InputError("the file holds no records")
    if first.counted and first.boundaries is None and len(jobs) == 1 and not options.probes:
        options.warn(
            "it is a tally, in which the order of the shots is lost. They were shuffled, so an "
            "alarm cannot say when a change came; to keep the order, add a column `job`"
        )
    if first.is_round:
        placed = rounds.of_circuits([first, *arranged], options)
    else:
        placed = map(rounds.of_single_shots, chain([first], arranged))
    parts: Iterator[Records] = (records for records, _ in placed)
    if options.shots_per_setting is not None:
        parts = rounds.in_rounds_of(options.shots_per_setting, placed, first_index)
    return Run(parts, first_index, _assumed(jobs, how, first, options))


def _assumed(jobs: Sequence[Job], how: circuits.How, first: Shots, options: Options) -> Assumed:
    if options.circuits or options.probes or options.code or first.records is not None:
        return None
    if how == "side-by-side":
        options.note(
            f"its {len(first.layout.circuits)} circuits were read side-by-side; if they are one "
            "circuit repeated, pass --circuits interleaved"
        )
        return "different circuits"
    unnamed = all(job.loose or job.name == job.file for job in jobs) and jobs[0].file
    if len(jobs) > 1 and unnamed and jobs[0].span is None and first.chosen:
        options.note(
            f"its {len(jobs)} parts were taken to be runs of one circuit, in order; if they are "
            "different circuits, pass --circuits side-by-side"
        )
        return "jobs"
    return None


def _as_declared(shots: Shots, options: Options) -> Shots:
    """A string of bases, or a list of qubits, is for one circuit or for all side by side."""
    width = shots.bits.shape[1]
    widths = {each.bits for each in shots.layout.circuits} or {width}
    if options.bits is not None and {options.bits} not in (widths, {width}):
        raise InputError(f"its shots have {width} bits, and not {options.bits}; leave out --bits")
    if (qubits := options.physical_qubits) is not None:
        qubits = tuple(qubits) * (width // len(qubits) if widths == {len(qubits)} else 1)
        shots = replace(shots, layout=_on_qubits(shots.layout, width, qubits))
    own = shots.bases if shots.records is None else shots.records.settings
    if (letters := options.bases) is None:
        if own is None:
            raise InputError(
                "it holds bits but no bases; say how they were measured, as in --bases Z "
                "(bases='Z'), or add a column named basis"
            )
        return shots
    bases = basis_table(letters * (width // len(letters) if widths == {len(letters)} else 1), width)
    if own is not None and (own.shape[1:] != (width,) or (own != bases).any()):
        raise InputError("it has settings of its own, which differ from --bases; leave that out")
    return replace(shots, bases=bases, chosen=True)


@lru_cache(1)
def _on_qubits(layout: Layout, width: int, qubits: tuple[int, ...]) -> Layout:
    if layout.physical_qubits not in ((), qubits, tuple(range(width))):
        own = excerpt(list(layout.physical_qubits))
        raise InputError(f"the file says that they are {own}; leave it out", "physical_qubits")
    return Layout.checked(width, **replace(layout, physical_qubits=qubits).known())
