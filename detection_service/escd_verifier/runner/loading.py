"""Building a stored monitor, and restoring its last checkpoint."""

import json
import logging

import sqlalchemy as sa

from escd_core.monitor import migration, to_limits
from escd_core.monitor.edits import take_over_rebuilt
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.not_random import NotRandomError
from escd_core.planning.warnings import warnings_for
from escd_shared.batch import decode_layout, decode_shape
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.validation import validated
from escd_verifier import limits
from escd_verifier.errors import LabUnavailableError
from escd_verifier.runner.checkpoints import log_events
from escd_verifier.runner.labs import Labs
from escd_verifier.runner.positions import find_stream, start_position
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.store import edits, gaps, progress, traces
from escd_verifier.store.monitors import NEEDY, Description
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)


def facts_of(stream: pb.Stream) -> StreamFacts:
    return StreamFacts.of(decode_layout(stream), random_settings=not stream.nonrandom)


def stored_facts(stored: progress.Stored, stream: pb.Stream) -> StreamFacts:
    """Those that its run began with."""
    if (facts := stored.stream_facts) is None:
        return facts_of(stream)
    return StreamFacts(
        Layout.parsed(facts["layout"], stream.shape.qubits), facts["random_settings"]
    )


def build_stored(
    stored: progress.Stored, stream: pb.Stream, facts: StreamFacts | None = None
) -> Monitor:
    spec = validated(MonitorSpec, json.loads(stored.document))
    return build(spec, stream, facts or stored_facts(stored, stream))


def build(spec: MonitorSpec, stream: pb.Stream, facts: StreamFacts) -> Monitor:
    shape = decode_shape(stream.shape)
    return Monitor(spec, shape, facts, matrix_qubits=limits.SERVED_MATRIX_QUBITS)


def restore(monitor: Monitor, stored: progress.Stored) -> None:
    if stored.state is None:
        monitor.begin(stored.row.cursor)
    else:
        migration.restore(monitor, stored.state)


def migrate(database: Database, stored: progress.Stored, stream: pb.Stream) -> bool:
    """Edit a monitor whose spec now stands for other observables or rules. Returns if it did.

    Its rules change if they need random settings, and its stream has begun to take others.
    """
    row, facts = stored.row, stored_facts(stored, stream)
    as_released = (stored.stream_facts or {}).get("as_released")
    turned = stream.nonrandom and facts.random_settings and row.options.get(NEEDY, True)
    if not (as_released or turned) or row.stream_uuid != stream.uuid:
        return False
    try:
        old = build_stored(stored, stream)
        new = build_stored(
            stored, stream, facts._replace(random_settings=False) if turned else None
        )
        old = migration.as_released(old) if as_released else old
        if old.index_of == new.index_of and not (turned and old.needing_random_settings()):
            return False
        restore(old, stored)
        if old.cursor < row.cursor:
            recent = progress.recent_of(database, row.id)
            old.recall(recent.ranges, recent.alarms)
            old.skip_to(row.cursor)
    except EscdError:
        return False  # Whoever loads it next reports this, and a reset must stay possible.
    kept = take_over_rebuilt(old, new)
    gains_limits = new.chip and not old.chip
    kept = to_limits.carried(old, new, kept) if gains_limits else kept
    edit = edits.edit_of(database, row, old, new, kept, stored.document)
    if gains_limits:
        with database.read() as connection:
            points = to_limits.converted(old, new, kept, traces.read(connection, row.id))
        edit = edit._replace(points=points)
    edits.apply(database, row, edit, "edit")
    return True


def require_bound(monitor: Monitor, stream: pb.Stream) -> None:
    try:
        monitor.require_its_bound()
    except NotRandomError as error:
        raise error.because(stream.nonrandom) from None


def load_monitor(
    database: Database, labs: Labs, monitor_id: str, lease: str, built: Monitor | None
) -> RunningMonitor | None:
    """None if it cannot run now; its row then says why. `built` spares building it again."""
    row = progress.held(database, monitor_id, lease)
    if row is None:
        return None
    try:
        return _load(database, labs, row, lease, built)
    except LabUnavailableError as error:
        columns = {"status": "waiting", "reason": str(error)}
    except EscdError as error:
        columns = {"status": "failed", "reason": str(error)}
    except sa.exc.SQLAlchemyError:
        raise
    except Exception as error:
        log.exception("a monitor could not be built", extra={"monitor": row.name})
        columns = {"status": "failed", "reason": f"building it crashed: {type(error).__name__}"}
    if (row.status, row.reason) != (columns["status"], columns["reason"]):
        update = progress.Progress(row, lease, row.cursor, columns)
        if progress.commit(database, [update])[0]:
            log_events(update)
    return None


def _load(
    database: Database, labs: Labs, row: Row, lease: str, built: Monitor | None
) -> RunningMonitor | None:
    if row.stream_uuid is None:
        stream = labs.named(row.stream, row.lab).stream
    else:
        stream = find_stream(labs, row.stream, row.stream_uuid).stream
    stored = progress.stored(database, row.id)
    if stored is None or migrate(database, stored, stream):
        return None
    facts = stored_facts(stored, stream)
    # A monitor that has a state may have been edited since `built` was.
    if (
        built is None
        or stored.state
        or (built.shape, built.facts) != (decode_shape(stream.shape), facts)
    ):
        built = build_stored(stored, stream, facts)
    if stored.stream_facts is None:
        columns = {"status": row.status, "warnings": warnings_for(built, stream.rate)}
        if row.stream_uuid is None:
            position = start_position(stream, row.start)
            columns |= vars(position) | {"reason": "starting"}
        description = Description.of_built(built)
        progress.commit(
            database, [progress.Progress(row, lease, row.cursor, columns, description=description)]
        )
        bound = progress.held(database, row.id, lease)
        if bound is None:
            return None
        row = bound
    restore(built, stored._replace(row=row))
    require_bound(built, stream)
    with database.read() as connection:
        unended = gaps.unended(connection, row.id)
    running = RunningMonitor(row, lease, built, stored.last_batch, stored.incident_state, unended)
    running.incidents.catch_up(database)
    return running
