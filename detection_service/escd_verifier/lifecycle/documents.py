"""A monitor's document as it is stored: with records for its times, and its calibration counted."""

import json
import time
from datetime import datetime
from typing import Any

from escd_core.monitor.spec import MonitorSpec
from escd_shared.errors import InputError
from escd_shared.stretch import record_at
from escd_shared.validation import validated
from escd_verifier.lifecycle.calibration import counted
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.ranges import Check
from escd_verifier.verifier import Verifier


async def resolved(
    verifier: Verifier,
    found: LabStream,
    spec: MonitorSpec,
    document: str,
    check: Check,
    earlier: str = "{}",
) -> tuple[MonitorSpec, str]:
    """Pruning would move a time, and a stream's flips can change.

    A calibration that `earlier` has too keeps its counts.
    """
    times, uncounted = times_in(spec), spec.readout and not spec.readout.is_counted
    if not (times or (spec.readout and spec.readout.depends_on_its_records)):
        return spec, document
    plain: dict[str, Any] = json.loads(document)
    for field, moment in times.items():
        holder = plain["baseline"] if "." in field else plain
        holder[field.rpartition(".")[2]] = await record_of(found, moment, field)
    if uncounted:
        was = json.loads(earlier).get("readout")
        counts = {
            key: was[key] for key in ("shots", "ones") if isinstance(was, dict) and key in was
        }
        if plain["readout"] | counts != was:
            readout = await counted(verifier, spec.readout, found, check)
            counts = readout.model_dump(include={"shots", "ones"}) if readout else {}
        plain["readout"] |= counts
    elif spec.readout and spec.readout.depends_on_its_records:
        settled = await counted(verifier, spec.readout, found, check)
        if settled and not settled.flips:
            plain["readout"] = settled.model_dump(mode="json", exclude_unset=True)
    return validated(type(spec), plain), json.dumps(plain)


def times_in(spec: MonitorSpec) -> dict[str, datetime]:
    given = {"start": spec.start}
    if spec.baseline:
        given |= {f"baseline.{end}": getattr(spec.baseline, end) for end in ("start", "stop")}
    return {field: value for field, value in given.items() if isinstance(value, datetime)}


async def record_of(found: LabStream, moment: datetime, field: str) -> int:
    """A monitor is placed by records, so it cannot wait for a time that is still to come."""
    record = await record_at(found.lab.client, found.stream, moment)
    if record == found.stream.next_index and moment.timestamp() > time.time() + 60:
        raise InputError("this time is still to come; give a past one, or a record index", field)
    return record
