"""Registering a monitor, and editing one without losing what it knows."""

import asyncio
import json
import time
import uuid
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

from escd_shared.errors import InputError
from escd_shared.validation import validated
from escd_verifier import limits
from escd_verifier.detection import editing
from escd_verifier.detection.monitor import Monitor, StreamFacts
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.errors import LabUnavailableError
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.sides import given_ranges
from escd_verifier.observables.observable import build_observables, fewest_qubits
from escd_verifier.planning.warnings import warnings_for
from escd_verifier.rest.calibration import counted
from escd_verifier.rest.context import stream_in_field
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build, facts_of
from escd_verifier.runner.positions import start_position
from escd_verifier.runner.ranges import read_range, record_at
from escd_verifier.runner.running import columns_of
from escd_verifier.store import edits, monitors, progress
from escd_verifier.store.monitors import Description, StartPosition
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def register(
    verifier: Verifier, spec: MonitorSpec, document: str, check: Callable[[], Awaitable[None]]
) -> None:
    """If its lab is away, it waits and is checked when the lab answers."""
    assert spec.stream is not None
    monitor_id = uuid.uuid4().hex
    try:
        found = await stream_in_field(verifier, spec.stream, spec.lab)
    except LabUnavailableError as error:
        if _times_in(spec) or (spec.readout and not spec.readout.is_counted):
            raise
        description = await verifier.compute(_checked_without_a_stream, spec)
        position = StartPosition(str(spec.start))
        warnings = [f"it has not been checked against its stream yet, because {error}"]
    else:
        spec, document = await _with_records_for_times(found, spec, document)
        spec, document = await _with_calibration(verifier, found, spec, document, check)
        position = start_position(found.stream, spec.start)
        built = await verifier.compute(build, spec, found.stream, facts_of(found.stream))
        built.begin(position.cursor or 0)
        _require_baseline(built, found)
        description = await verifier.compute(Description.of_built, built)
        warnings = await verifier.compute(warnings_for, built, found.stream.rate)
        if (position.cursor or 0) > found.stream.next_index:
            warnings.append(f"it will not start until the stream reaches record {position.cursor}")
        verifier.runner.reuse(monitor_id, built)
    arguments = monitor_id, spec, document, description, position, warnings
    await asyncio.to_thread(monitors.register, verifier.database, *arguments)


async def edit(
    verifier: Verifier,
    row: Row,
    spec: MonitorSpec,
    document: str,
    check: Callable[[], Awaitable[None]],
) -> None:
    """It goes on from its cursor, whatever `start` says, unless its baseline is yet to end."""
    if spec.stream != row.stream:
        raise InputError(
            f"it watches {row.stream}; to watch another stream, delete it or use another name",
            "stream",
        )
    found = await stream_in_field(verifier, row.stream, spec.lab)
    if row.stream_uuid not in (None, found.stream.uuid):
        raise InputError("this is not the stream that it was reading; reset it first", "stream")
    spec, document = await _with_records_for_times(found, spec, document)
    stored = await asyncio.to_thread(progress.stored, verifier.database, row.id)
    if stored is None:
        return
    spec, document = await _with_calibration(
        verifier, found, spec, document, check, stored.document
    )
    if await verifier.compute(_same, stored.document, document):
        return
    facts = StreamFacts.model_validate(stored.stream_facts or facts_of(found.stream))
    position = start_position(found.stream, spec.start) if row.cursor is None else None
    start = position.cursor or 0 if position else row.cursor

    def both() -> tuple[Monitor | None, Monitor]:
        latest = facts.model_copy(update={"couplings": facts_of(found.stream).couplings})
        old, new = None, build(spec, found.stream, latest)
        if stored.state is not None:
            old = build(validated(MonitorSpec, json.loads(stored.document)), found.stream, facts)
            old.restore(stored.state)
        new.begin(old.origin if old else start)
        return old, new

    old, new = await verifier.compute(both)
    if (
        old
        and new.baseline
        and new.baseline.rounds.stop * new.shape.shots_per_setting <= old.cursor
    ):
        if not await verifier.compute(editing.keep_baseline, old, new):
            _require_baseline(new, found)
            stretch = range(new.cursor, new.baseline.rounds.stop * new.shape.shots_per_setting)

            def learn(span: Span) -> None:
                new.advance(Snapshots(span.records), span.first_index, span.stop_index)

            await read_range(verifier.workers, found, stretch, learn, check)
            await verifier.compute(editing.keep_baseline, old, new)
    elif new.learning:
        _require_baseline(new, found)

    def carry_over(now: Row, state: bytes | None) -> edits.Edit:
        """With the state as it is when the edit is written, since the monitor has run on."""
        ended: list[str] = []
        if old is not None and state is not None:
            old.restore(state)
            ended = list(old.firing.values()) if new.learning else editing.keep_progress(old, new)
        columns = columns_of(new, (now.condition or {}).get("unsettled_until", 0))
        columns |= {
            "status": "alarmed" if new.stopped else "waiting",
            "reason": None if new.stopped else "starting",
        }
        columns |= {"lab": spec.lab, "stream_uuid": found.stream.uuid, "warnings": warnings}
        traced = editing.same_observables(old, new) if old and not new.learning else None
        return edits.Edit(document, Description.of_built(new), columns, new.save(), ended, traced)

    warnings = await verifier.compute(warnings_for, new, found.stream.rate)
    await asyncio.to_thread(edits.apply, verifier.database, row, stored, carry_over)


def _same(document: str, other: str) -> bool:
    return bool(json.loads(document) == json.loads(other))


def _require_baseline(monitor: Monitor, found: LabStream) -> None:
    if monitor.learning and monitor.cursor < found.stream.first_index:
        raise InputError(
            f"it begins at record {monitor.cursor}, but those before {found.stream.first_index} "
            'have been pruned. Give a later stretch, as {"start": ..., "stop": ...}',
            "baseline",
        )


def _times_in(spec: MonitorSpec) -> dict[str, datetime]:
    given = {"start": spec.start}
    if spec.baseline:
        given |= {f"baseline.{end}": getattr(spec.baseline, end) for end in ("start", "stop")}
    return {field: value for field, value in given.items() if isinstance(value, datetime)}


async def _with_records_for_times(
    found: LabStream, spec: MonitorSpec, document: str
) -> tuple[MonitorSpec, str]:
    """They are stored as records, since pruning would move them."""
    if not (times := _times_in(spec)):
        return spec, document
    plain: dict[str, Any] = json.loads(document)
    for field, moment in times.items():
        holder = plain["baseline"] if "." in field else plain
        holder[field.rpartition(".")[2]] = await record_of(found, moment, field)
    return validated(type(spec), plain), json.dumps(plain)


async def _with_calibration(
    verifier: Verifier,
    found: LabStream,
    spec: MonitorSpec,
    document: str,
    check: Callable[[], Awaitable[None]],
    earlier: str = "{}",
) -> tuple[MonitorSpec, str]:
    """Its counts are stored. An edit that names the same one keeps them, though its stream grew."""
    if spec.readout is None or spec.readout.is_counted:
        return spec, document
    plain, was = json.loads(document), json.loads(earlier).get("readout")
    counts = {key: was[key] for key in ("shots", "ones") if isinstance(was, dict) and key in was}
    if plain["readout"] | counts != was:
        readout = await counted(verifier, spec.readout, found, check)
        counts = readout.model_dump(include={"shots", "ones"}) if readout else {}
    plain["readout"] |= counts
    return validated(type(spec), plain), json.dumps(plain)


async def record_of(found: LabStream, moment: datetime, field: str) -> int:
    """A monitor is placed by records, so it cannot wait for a time that is still to come."""
    record = await record_at(found, moment)
    if record == found.stream.next_index and moment.timestamp() > time.time() + 60:
        raise InputError("this time is still to come; give a past one, or a record index", field)
    return record


def _checked_without_a_stream(spec: MonitorSpec) -> Description:
    """What `each` stands for depends on the stream."""
    listed = [each for each in spec.observables if each.each is None]
    observables = build_observables(
        listed, fewest_qubits(spec.observables), matrix_qubits=limits.SERVED_MATRIX_QUBITS
    )
    given_ranges(observables, spec.baseline is not None)
    return Description.of(spec, observables)
