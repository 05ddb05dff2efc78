"""Registering a monitor."""

import asyncio
import uuid

from escd_core.betting.sides import given_ranges
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.observable import build_observables, fewest_qubits
from escd_core.planning.warnings import warnings_for
from escd_shared.errors import InputError
from escd_verifier import limits
from escd_verifier.errors import LabUnavailableError
from escd_verifier.lifecycle.documents import resolved, times_in
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build, facts_of, require_bound
from escd_verifier.runner.positions import start_of, start_position
from escd_verifier.runner.ranges import Check
from escd_verifier.store import monitors
from escd_verifier.store.monitors import Description, StartPosition
from escd_verifier.verifier import Verifier


async def register(verifier: Verifier, spec: MonitorSpec, document: str, check: Check) -> None:
    """If its lab is away, it waits and is checked when the lab answers."""
    assert spec.stream is not None
    monitor_id = uuid.uuid4().hex
    try:
        found = await verifier.labs.in_field(spec.stream, spec.lab)
    except LabUnavailableError as error:
        if times_in(spec) or (spec.readout and spec.readout.depends_on_its_records):
            raise
        description = await verifier.compute(_checked_without_a_stream, spec)
        position = StartPosition(str(start_of(spec)))
        warnings = [f"it has not been checked against its stream yet, because {error}"]
    else:
        spec, document = await resolved(verifier, found, spec, document, check)
        position = start_position(found.stream, start_of(spec))
        built = await verifier.compute(build, spec, found.stream, facts_of(found.stream))
        built.begin(position.cursor or 0)
        require_bound(built, found.stream)
        require_baseline(built, found)
        description = await verifier.compute(Description.of_built, built)
        warnings = await verifier.compute(warnings_for, built, found.stream.rate)
        if (position.cursor or 0) > found.stream.next_index:
            warnings.append(f"it will not start until the stream reaches record {position.cursor}")
        verifier.runner.reuse(monitor_id, built)
    arguments = monitor_id, spec, document, description, position, warnings
    await asyncio.to_thread(monitors.register, verifier.database, *arguments)


def require_baseline(monitor: Monitor, found: LabStream) -> None:
    start = max(monitor.cursor, monitor.fixed_records.start)
    if monitor.is_learning and start < found.stream.first_index:
        raise InputError(
            f"it begins at record {start}, but those before {found.stream.first_index} "
            "have been pruned. Give it a later `start` and `stop`",
            "baseline",
        )


def _checked_without_a_stream(spec: MonitorSpec) -> Description:
    """What `each`, `mean` or a preset stands for depends on the stream."""
    listed = [each for each in spec.observables if each.form not in ("each", "mean")]
    observables = build_observables(
        listed, fewest_qubits(spec.observables), matrix_qubits=limits.SERVED_MATRIX_QUBITS
    )
    given_ranges(observables, spec.baseline is not None)
    return Description.of(spec, observables)
