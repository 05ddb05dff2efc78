"""Building a stored monitor, and restoring its last checkpoint."""

import json
import logging

import sqlalchemy as sa

from escd_core.monitor import migration
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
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
from escd_verifier.store import edits, gaps, progress
from escd_verifier.store.monitors import Description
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
    """Edit a monitor whose spec stood for other observables when it began. Returns if it did."""
    row = stored.row
    if not (stored.stream_facts or {}).get("each_by_name") or row.stream_uuid != stream.uuid:
        return False
    try:
        old = migration.with_each_by_name(new := build_stored(stored, stream))
        if old.index_of == new.index_of:
            return False
        restore(old, stored)
    except EscdError:
        return False  # Whoever loads it next reports this, and a reset must stay possible.
    if old.cursor < row.cursor:
        old.skip_to(row.cursor)
    kept = migration.take_over_each_by_name(old, new)
    edits.apply(
        database, row, edits.edit_of(database, row, old, new, kept, stored.document), "edit"
    )
    return True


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
    with database.read() as connection:
        unended = gaps.unended(connection, row.id)
    running = RunningMonitor(row, lease, built, stored.last_batch, stored.incident_state, unended)
    running.incidents.catch_up(database)
    return running
