"""A chip's values from records, with no server."""

from collections import deque
from typing import Any

from escd._audited import AuditedRecords
from escd._progress import with_progress
from escd._results.chip import Chip
from escd_core.chip.survey import Survey, required, usual_records
from escd_shared.errors import InputError
from escd_shared.records import Records


def chip(records: Any, *, last: int | None = None) -> Chip:
    """Every qubit's and coupler's values at the end of these records of probes, worst first.

    It takes the records that `detect` does, and keeps only the `last` of them, by default about
    10,000. After a change a value is from fewer.
    """
    source = AuditedRecords.of(records)
    probes, shots = required(source.layout.probes), source.shape.shots_per_setting
    wanted = (usual_records(probes, shots) if last is None else last) // shots * shots
    kept, start, stop = deque[Records](), source.first_index, source.first_index
    for piece in with_progress(source, records) if wanted > 0 else ():
        kept.append(piece)
        stop += len(piece)
        while start + len(kept[0]) <= stop - wanted:
            start += len(kept.popleft())
    if not kept:
        raise InputError(f"it takes at least one round of {shots} records", "last")
    survey = Survey(probes, range(max(start, stop - wanted), stop))
    for piece in kept:
        survey.add(piece, start)
        start += len(piece)
    return Chip(**vars(survey.chip(kept[-1].measured_at(-1))))
