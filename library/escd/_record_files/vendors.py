"""JSON objects that show their vendor, each read in that vendor's bit order."""

import base64
import io
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from escd._record_files import json_bits
from escd._record_files.column_names import in_natural_order
from escd._record_files.stored_array import StoredArray
from escd._shots import counts, sampler_results
from escd._shots.jobs import MISSING, Circuit, Job, Shots
from escd._shots.options import Options
from escd._shots.sampler_results import ESTIMATES, Pub, Span
from escd._shots.tables import bit_table
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Shape

Found = list[Job | Circuit]
"""A circuit stands alone if nothing has said yet which job it is of."""

_MAX_REGISTER_BYTES = 1 << 30
_FLIPS = "measurement_flips."


def read(value: dict[str, Any], options: Options) -> Found | None:
    """None if no vendor shows."""
    try:
        return next((reader(value, options) for shows, reader in _VENDORS if shows(value)), None)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error):
        raise InputError("the saved result is damaged; save it again") from None


def kind_of(saved: Any) -> str | None:
    """The class that Qiskit's `RuntimeEncoder` saved here, if any."""
    known = isinstance(saved, dict) and {"__type__", "__value__"} & saved.keys()
    return str(saved.get("__type__")) if known else None


def _sampler(saved: Any, _options: Options) -> Found:
    if kind_of(saved) != "PrimitiveResult":
        return list(sampler_results.job_of([_pub(saved)], []).circuits)
    result = saved["__value__"]
    job = sampler_results.job_of(list(map(_pub, result["pub_results"])), _spans(result))
    return [replace(job, name="")]


def _pub(saved: Any) -> Pub:
    kind, value = saved["__type__"], saved["__value__"]
    if kind.endswith("PubResult"):
        return _pub(value["data"])
    if kind == "DataBin":
        fields = {name: value["fields"][name] for name in value["field_names"]}
        for name in (name for name in fields if kind_of(fields[name]) != "BitArray"):
            is_array = kind_of(fields[name]) == "ndarray"
            raise sampler_results.no_bits(name, _array(fields[name]) if is_array else None)
        return {name: _pub(own)[""] for name, own in fields.items()}
    if kind == "BitArray":
        return {"": (_array(value["array"]), int(value["num_bits"]))}
    raise InputError(f"it holds a saved {excerpt(kind)} where a Sampler's bits were expected")


def _spans(result: Any) -> list[Span]:
    saved = ((result.get("metadata") or {}).get("execution") or {}).get("execution_spans")
    spans = []
    for each in saved["__value__"]["spans"] if saved else ():
        value = each["__value__"]
        start, stop = (datetime.fromisoformat(value[end]) for end in ("start", "stop"))
        parts = {int(n): _part(each["__type__"], own) for n, own in value["data_slices"].items()}
        spans.append(Span(start, stop, parts))
    return spans


def _part(kind: str, saved: list[Any]) -> Any:
    if kind == "ExecutionSpan":
        return slice(*saved[1:3])
    if kind == "DoubleSliceSpan":
        return slice(*saved[1:3]), slice(*saved[3:5])
    # Twirling adds an axis of randomizations, first or before the shots, and merges it with those.
    shape, is_first = saved[:2]
    counts.require_room(math.prod(shape), 1)
    ran = np.zeros(shape, bool)
    ran.reshape(-1, shape[-1])[slice(*saved[2:4]), slice(*saved[4:6])] = True
    ran = np.moveaxis(ran, 0, -2) if is_first else ran
    return ran.reshape(-1, math.prod(ran.shape[-2:]))[:, : (saved[6:] or [None])[0]].ravel()


def _array(saved: Any) -> Any:
    unzip = zlib.decompressobj()
    data = unzip.decompress(base64.b64decode(saved["__value__"]), _MAX_REGISTER_BYTES)
    if not unzip.eof:
        raise InputError("a register is cut short, or holds over 1 GiB; save each job on its own")
    return StoredArray(io.BytesIO(data)).whole()


def _executor_item(item: Any, options: Options) -> Found:
    """Its registers are arrays of (…, shots, bits), in the circuit's order."""
    arrays = {name: _array(own) for name, own in item.items() if name != "pauli_signs"}
    if any(each.dtype.kind == "f" or each.ndim < 2 for each in arrays.values()):
        raise InputError(f"it holds arrays that are no bits. {ESTIMATES}")
    registers = {
        name: (own ^ arrays.get(_FLIPS + name, False)).reshape(-1, *own.shape[-2:])
        for name, own in arrays.items()
        if not name.startswith(_FLIPS)
    }
    circuits = zip(*(map(bit_table, own) for own in registers.values()), strict=True)
    named = (dict(zip(registers, each, strict=True)) for each in circuits)
    return [Circuit.of(json_bits.of_registers(each, options)) for each in named]


def _experiment(value: Any, options: Options) -> Found:
    """One of the `results` of Qiskit's `Result`."""
    if value.get("success") is False:
        raise InputError(f"a circuit failed, with the status {excerpt(value.get('status'))}")
    data, header = value["data"], value.get("header") or {}
    memory, width = data.get("memory"), Shape(n).qubits if (n := header.get("memory_slots")) else 0
    if memory and isinstance(memory[0], str):
        shots = Shots(json_bits.bits_of(memory, "shot", options, lambda: -1, width))
    elif data.get("counts"):
        shots = replace(json_bits.counted(data["counts"], options, -1, width), is_round=False)
    else:
        raise InputError(
            "a circuit has neither counts nor bits. IQ points must be classified first, so run "
            "it with meas_level 2"
        )
    sizes = tuple((str(name), int(size)) for name, size in header.get("creg_sizes") or ())
    fit = sum(abs(size) for _, size in sizes) == shots.bits.shape[1]
    # The names that Qiskit makes up say nothing.
    name = re.sub("^circuit(-[0-9]+)+$", "", str(header.get("name") or ""))
    return [Circuit.of(replace(shots, registers=sizes if fit else ()), name)]


def _leftmost_counts(value: Any, options: Options) -> Found:
    """IQM's or Braket's."""
    options.order_is_used = True
    options.note("qubit 0 is leftmost in its counts, as their vendor writes them")
    tally = next(value[key] for key in value if key.lower().endswith("counts"))
    return [Circuit.of(json_bits.counted(tally, options, 1))]


def _pytket(value: Any, _options: Options) -> Found:
    """Each shot's bits are packed into bytes, as its `bits` are listed."""
    order = sorted(range(len(value["bits"])), key=value["bits"].__getitem__)

    def unpacked(outcomes: Any) -> Bytes:
        bits = np.unpackbits(np.array(outcomes["array"], np.uint8), axis=1)
        return bits[:, : outcomes["width"]][:, order]

    if "shots" in value:
        return [Circuit.of(Shots(unpacked(value["shots"])))]
    outcomes = np.vstack([unpacked(each["outcome"]) for each in value["counts"]])
    totals = [counts.whole_count(each["count"]) for each in value["counts"]]
    return [Circuit.of(counts.expanded(outcomes, totals))]


def _cirq(value: Any, options: Options) -> Found:
    """Each key's bits are packed, in the shape (shots, times measured, qubits)."""
    records, registers = value.get("records") or value["measurements"], {}
    for key in sorted(records, key=in_natural_order):
        if not (own := records[key])["binary"]:
            raise InputError(f"the key {excerpt(key)} has outcomes other than 0 and 1")
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(own["packed_digits"]), np.uint8))
        registers[key] = bits[: math.prod(own["shape"])].reshape(
            own["shape"][0], math.prod(own["shape"][1:])
        )
    return [Circuit.of(json_bits.of_registers(registers, options))]


def _analog(value: Any, options: Options) -> Found:
    """Braket's atoms. A site that was empty before the sequence was not measured."""
    results = [each["shotResult"] or {} for each in value["measurements"]]
    sites = max(len(each.get("postSequence") or ()) for each in results)
    before, after = (
        json_bits.bits_of([r.get(key) or [0] * sites for r in results], "shot", options, lambda: 1)
        for key in ("preSequence", "postSequence")
    )
    options.note("a 1 is an atom that is still there after the sequence")
    failed = np.array([[not each.get("postSequence")] for each in results])
    return [Circuit.of(Shots(np.where((before == 0) | failed, MISSING, after).astype(np.uint8)))]


def _properties(_value: Any, _options: Options) -> Found:
    raise InputError(
        "these are a device's properties on one day, and not shots. To see whether they drift, "
        "write a CSV with the columns date, qubit and t1, a row for each day and qubit, and give "
        "it to escd scan"
    )


def _has(value: Any, *keys: str) -> bool:
    return isinstance(value, dict) and all(key in value for key in keys)


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else None


_VENDORS: list[tuple[Callable[[dict[str, Any]], object], Callable[[Any, Options], Found]]] = [
    (kind_of, _sampler),
    (lambda v: v and all(kind_of(each) == "ndarray" for each in v.values()), _executor_item),
    (lambda v: {"success", "header"} & v.keys() and _has(v.get("data")), _experiment),
    (lambda v: _has(v.get("data"), "memory") and not v.keys() - {"data", "shots"}, _experiment),
    (lambda v: _has(v, "measurement_keys", "counts"), _leftmost_counts),
    (lambda v: v.get("measurementCounts") and not v.get("measurements"), _leftmost_counts),
    (lambda v: v.get("measurement_counts") and not v.get("measurements"), _leftmost_counts),
    (
        lambda v: (
            _has(v.get("shots"), "array")
            or (_has(_first(v.get("counts")), "outcome", "count") and "bits" in v)
        ),
        _pytket,
    ),
    (lambda v: v.get("cirq_type") in ("Result", "ResultDict"), _cirq),
    (lambda v: _has(_first(v.get("measurements")), "shotResult"), _analog),
    (lambda v: _has(v, "qubits", "gates", "last_update_date"), _properties),
]
"""What shows a vendor, and its reader."""
