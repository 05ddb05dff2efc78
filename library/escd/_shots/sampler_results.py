"""The bits and the times in a result of Qiskit's SamplerV2, read without Qiskit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd._shots.jobs import Circuit, Job, Shots
from escd._shots.tables import basis_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.times import Times, dates, seconds_of

IQ_POINTS = (
    "it holds IQ points, which must be classified first. Turn each into 0 or 1, as with "
    "bits = points.real > threshold, and save those"
)
ESTIMATES = (
    "An Estimator's results are averages, and not shots. To see whether they drift, write a CSV "
    "with a column time, a row for each job and a column for each value, and give it to escd scan"
)

Pub = Mapping[str, tuple[NDArray[Any], int]]
"""Each register's name, and its `BitArray`'s `array` and `num_bits`."""


class Span(NamedTuple):
    start: datetime
    stop: datetime
    parts: Mapping[int, Any]
    """For each PUB that ran in it, an index into its shots: flat, or (parameter sets, shots)."""


def jobs_of(result: Any) -> list[Job]:
    """From a `PrimitiveResult`, or any part or list of such. A list of PUBs is one job."""
    if isinstance(result, list | tuple):
        if not any(_kinds(part) & {"PrimitiveResult", "list", "tuple"} for part in result):
            return [job_of(list(map(_pub, result)), [])]
        jobs = [job for part in result for job in jobs_of(part)]
        return [replace(job, name=f"job {number}") for number, job in enumerate(jobs)]
    if "PrimitiveResult" in _kinds(result):
        return [job_of(list(map(_pub, result)), _spans(result.metadata, len(result)))]
    return jobs_of([result])


def job_of(pubs: Sequence[Pub], spans: Sequence[Span]) -> Job:
    """Each PUB and parameter set is a circuit, with its first register lowest."""
    circuits = []
    for number, pub in enumerate(pubs):
        if not pub:
            raise InputError("a circuit has no classical bits; add measurements to it")
        if len({array.shape[:-1] for array, _ in pub.values()}) > 1:
            raise InputError("a circuit's registers have different numbers of shots")
        bits = np.concatenate([_unpacked(*register) for register in pub.values()], axis=-1)
        if bits.size:
            sets = bits.reshape(-1, *bits.shape[-2:])
            registers = tuple((register, size) for register, (_, size) in pub.items())
            circuits += [
                Circuit.of(Shots(each, registers=registers, times=times))
                for each, times in zip(sets, _times(spans, number, *sets.shape[:2]), strict=True)
            ]
    return Job(circuits, "the job")


def measure_in(bases: Any, jobs: Sequence[Job]) -> None:
    """Give the circuits their bases, from a list with a string for each or for each shot."""
    circuits = [(each, each.first) for job in jobs for each in job.circuits if each.first]
    total, done = sum(len(shots) for _, shots in circuits), 0
    listed = list(bases) if isinstance(bases, Iterable) else [bases]
    if len(listed) not in (total, len(circuits)):
        raise InputError(
            f"there are {len(listed)} for {len(circuits)} circuits with {total} shots in all; "
            "give one string a circuit, one a shot, or one for them all",
            "bases",
        )
    is_round = len(listed) != total
    for circuit, shots in circuits:
        own = listed[done : (done := done + (1 if is_round else len(shots)))]
        table = basis_table(own, shots.bits.shape[1])
        circuit.first = replace(shots, bases=table, is_round=is_round)
        circuit.parts = [circuit.first]


def no_bits(name: str, values: Any) -> InputError:
    """For a field of a result that is no `BitArray`."""
    if np.iscomplexobj(values):
        return InputError(IQ_POINTS)
    return InputError(f"its field {excerpt(name)} holds no bits. {ESTIMATES}")


def _kinds(value: object) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _pub(part: Any) -> Pub:
    kinds = _kinds(part)
    if "BitArray" in kinds:
        return {"": (part.array, part.num_bits)}
    if "DataBin" in kinds:
        if odd := [name for name, value in part.items() if not hasattr(value, "num_bits")]:
            raise no_bits(odd[0], part[odd[0]])
        return {name: (value.array, value.num_bits) for name, value in part.items()}
    if "PubResult" in kinds:
        return _pub(part.data)
    raise InputError(
        f"expected what a SamplerV2 job's result() returns, not a {type(part).__name__}", "result"
    )


def _spans(metadata: Mapping[str, Any], pubs: int) -> list[Span]:
    if chunks := getattr(metadata.get("executor"), "chunk_timing", None):
        # A chunk does not say which of a PUB's shots it ran.
        return [
            Span(each.start, each.stop, {part.idx_item: slice(None) for part in each.parts})
            for each in chunks
        ]
    spans: Any = (metadata.get("execution") or {}).get("execution_spans")
    return [
        Span(each.start, each.stop, {n: each.mask(n).ravel() for n in each.pub_idxs if n < pubs})
        for each in (spans if "ExecutionSpans" in _kinds(spans) else ())
    ]


def _times(spans: Sequence[Span], pub: int, sets: int, shots: int) -> Sequence[Times | None]:
    """A shot that no span claims was taken at some time in the job."""
    if not spans:
        return [None] * sets
    ends = np.array([(seconds_of(each.start), seconds_of(each.stop)) for each in spans])
    if (ends[:, 0] > ends[:, 1]).any() or not 0 < ends.min() <= ends.max() < 9e9:
        raise InputError("an execution span ends before it starts, or has an impossible date")
    started, ended = np.full((2, sets, shots), np.nan)
    for span, (start, stop) in zip(spans, ends, strict=True):
        if (part := span.parts.get(pub)) is not None:
            for table, moment, outer in ((started, start, np.fmin), (ended, stop, np.fmax)):
                view = table if isinstance(part, tuple) else table.reshape(-1)
                view[part] = outer(view[part], moment)
    started, ended = np.nan_to_num(started, nan=ends.min()), np.nan_to_num(ended, nan=ends.max())
    return [Times.of(*each) for each in zip(dates(started), dates(ended), strict=True)]


def _unpacked(array: NDArray[Any], bits: int) -> Bytes:
    if array.dtype != np.uint8 or array.ndim < 2 or array.shape[-1] != -(-bits // 8):
        raise InputError(f"a register's array does not hold {bits} bits a shot")
    # A shot is a big-endian number.
    return np.unpackbits(array[..., ::-1], axis=-1, count=bits, bitorder="little")
