"""The bits and the times in a result of Qiskit's SamplerV2, read without Qiskit."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd._shots.jobs import Job, Shots
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError
from escd_shared.times import Times, dates, seconds_of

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
        return [Job(f"job {number}", job.circuits) for number, job in enumerate(jobs)]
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
                Shots(each, registers=registers, times=times)
                for each, times in zip(sets, _times(spans, number, *sets.shape[:2]), strict=True)
            ]
    return Job("the job", circuits)


def _kinds(value: object) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _pub(part: Any) -> Pub:
    kinds = _kinds(part)
    if "BitArray" in kinds:
        return {"": (part.array, part.num_bits)}
    if "DataBin" in kinds:
        if odd := [name for name, value in part.items() if not hasattr(value, "num_bits")]:
            raise InputError(f"its field {odd[0]} holds no bits; use a Sampler's result", "result")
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
