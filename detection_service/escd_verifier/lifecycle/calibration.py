"""Counting a readout calibration from the archive, and what its streams say against it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from escd_core.observables.readout_spec import (
    NO_CALIBRATION,
    NO_FLIPS,
    ReadoutSpec,
    calibration_counts,
    count_fields,
    for_records,
)
from escd_shared.batch import decode_layout
from escd_shared.errors import InputError
from escd_shared.stretch import whole_rounds
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.ranges import Check, read_range
from escd_verifier.verifier import Verifier


async def _counts(
    verifier: Verifier,
    readout: ReadoutSpec,
    watched: LabStream,
    check: Check,
    is_declared: bool,
) -> dict[str, Any]:
    """The `shots` and `ones` of a calibration."""
    try:
        found = watched
        if readout.stream not in (None, watched.stream.name):
            here = readout.stream in watched.lab.streams
            found = await verifier.labs.in_field(
                readout.stream or "", watched.lab.name if here else None
            )
        ours, theirs = (
            list(decode_layout(each.stream).physical_qubits) for each in (watched, found)
        )
        if ours and theirs and ours != theirs:
            raise InputError(
                "it is on other qubits of the device than the watched stream", "stream"
            )
        if not (found.stream.readout_flips or is_declared):
            raise InputError(NO_CALIBRATION, "stream")
        records = await whole_rounds(found.lab.client, found.stream, readout.start, readout.stop)
    except InputError as error:
        raise error.within("readout") from None
    totals = np.zeros((2, found.stream.shape.qubits), np.int64)
    await read_range(
        verifier.workers,
        found,
        records,
        lambda s: np.add(totals, calibration_counts(s.records), out=totals),
        check,
    )
    return count_fields(totals)


async def counted(
    verifier: Verifier,
    readout: ReadoutSpec | None,
    watched: LabStream,
    check: Check,
) -> ReadoutSpec | None:
    """With its `flips` settled too. A stream is marked only if all its records had them."""
    is_declared = readout is not None and readout.flips is not None
    if not is_declared:
        readout, _ = for_records(readout, watched.stream.readout_flips)
    if readout is None or readout.is_counted:
        return readout
    return readout.model_copy(update=await _counts(verifier, readout, watched, check, is_declared))


def flip_warnings(
    streams: Iterable[LabStream], stream: str, calibration: str | None, flips: bool | None
) -> list[str]:
    """`flips` is what the correction takes the streams to have. None is like True."""
    flips = flips is not False
    known = (found.stream for found in streams)
    names = {s.name for s in known if s.name in (stream, calibration) and s.readout_flips != flips}
    return [
        f"the stream {name} has no random readout flips, so {NO_FLIPS}"
        if flips
        else f"the stream {name} has random readout flips, so its values are wrong with `flips` off"
        for name in sorted(names)
    ]
