"""A SamplerV2 result or its PUBs, as `json.dump(..., cls=RuntimeEncoder)` saves them."""

import base64
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from escd._record_files.stored_array import StoredArray
from escd._shots.jobs import Job
from escd._shots.sampler_results import Pub, Span, job_of
from escd_shared.errors import InputError, excerpt

_MAX_REGISTER_BYTES = 1 << 30


def kind_of(saved: Any) -> str | None:
    """The class that `RuntimeEncoder` saved here, if any."""
    known = isinstance(saved, dict) and {"__type__", "__value__"} & saved.keys()
    return str(saved.get("__type__")) if known else None


def job(saved: Any) -> Job:
    """From a whole result, or a list of PUBs."""
    with _explained():
        if isinstance(saved, list):
            return job_of(list(map(_pub, saved)), [])
        result = saved["__value__"]
        return job_of(list(map(_pub, result["pub_results"])), _spans(result))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error):
        raise InputError("the saved result is damaged; save it again") from None


def _pub(saved: Any) -> Pub:
    kind, value = saved["__type__"], saved["__value__"]
    match kind:
        case "SamplerPubResult" | "PubResult":
            return _pub(value["data"])
        case "DataBin":
            return {name: _pub(value["fields"][name])[""] for name in value["field_names"]}
        case "BitArray":
            return {"": (_array(value["array"]["__value__"]), int(value["num_bits"]))}
    raise InputError(f"it holds a saved {excerpt(kind)} where a SamplerV2's bits were expected")


def _spans(result: Any) -> list[Span]:
    saved = ((result.get("metadata") or {}).get("execution") or {}).get("execution_spans")
    spans = []
    for each in saved["__value__"]["spans"] if saved else ():
        value = each["__value__"]
        start, stop = (datetime.fromisoformat(value[end]["__value__"]) for end in ("start", "stop"))
        parts = {int(n): _part(each["__type__"], own) for n, own in value["data_slices"].items()}
        spans.append(Span(start, stop, parts))
    return spans


def _part(kind: str, saved: list[Any]) -> Any:
    """A twirled span is taken to hold all of its PUB."""
    if kind == "ExecutionSpan":
        return slice(*saved[1:3])
    return (slice(*saved[1:3]), slice(*saved[3:5])) if kind == "DoubleSliceSpan" else slice(None)


def _array(text: str) -> Any:
    unzip = zlib.decompressobj()
    data = unzip.decompress(base64.b64decode(text), _MAX_REGISTER_BYTES)
    if not unzip.eof:
        raise InputError("a register is cut short, or holds over 1 GiB; save each job on its own")
    return StoredArray(io.BytesIO(data)).whole()
