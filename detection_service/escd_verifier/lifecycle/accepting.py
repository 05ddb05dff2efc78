"""Accepting some qubits or an incident. It is written as an edit, so the rest is undisturbed."""

import asyncio
from collections.abc import Sequence

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.accepting import Accepted, afresh_on
from escd_core.monitor.edits import take_over
from escd_core.monitor.monitor import Monitor
from escd_core.observables.code_rates import MEAN_RATE
from escd_core.reports.alarm import Suspect
from escd_core.reports.incident import Incident
from escd_shared.batch import decode_layout
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.text import listed_names
from escd_verifier.lifecycle.stored_state import apply_at_cursor, as_stored, restore
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build_stored
from escd_verifier.runner.ranges import Check
from escd_verifier.store import alarms, edits, incidents
from escd_verifier.store.listing import Filter
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def accept(
    verifier: Verifier,
    row: Row,
    found: LabStream,
    what: Sequence[int] | str,
    start: int,
    check: Check,
) -> tuple[set[str], list[str]]:
    """Some qubits, or the incident with this id. What begins anew learns from record `start`.

    Returns the names of that, and warnings.
    """
    layout = decode_layout(found.stream)
    accepted = await asyncio.to_thread(_accepted, verifier.database, row, layout, what)
    if row.status == "failed" or row.stream_uuid != found.stream.uuid:
        raise InputError(
            "the monitor is not running on this stream; reset all of it", accepted.field
        )
    if start > found.stream.next_index:
        raise InputError(
            f"the stream has not reached record {start}, and until then these qubits would not be "
            f"watched. Use at most {found.stream.next_index}, or reset them when the time comes",
            "start",
        )
    stored = await as_stored(verifier, row, found)
    reset = await verifier.compute(_Reset, stored, found.stream, accepted, start)
    await apply_at_cursor(verifier, stored, found, reset, "reset", check)
    return reset.outcome()


def _accepted(database: Database, row: Row, layout: Layout, what: Sequence[int] | str) -> Accepted:
    """An incident that reaches beyond the qubits stays whole, unless it is a wide one."""
    with database.read() as connection:
        standing = incidents.listed(connection, Filter(row.name, firing=True))
        firing = alarms.listed(connection, Filter(row.name, firing=True))
        firing = firing or alarms.listed(connection, Filter(row.name, limit=1, newest_first=True))
    chosen = None
    if isinstance(what, str):
        if (chosen := next((each for each in standing if each.id == what), None)) is None:
            raise InputError(f"{row.name} has no open incident with this id", "incident")
        qubits = set(chosen.qubits)
        columns = _columns(layout, qubits)
        taken, spared = [chosen], [each for each in standing if each is not chosen]
    else:
        if layout.probes and (stray := set(what) - set(layout.probes.qubits)):
            raise InputError(
                f"qubit {min(stray)} is not probed; use the device's numbers", "qubits"
            )
        if layout.code and (stray := set(what) - set(layout.code.qubits)):
            raise InputError(
                f"the code has no qubit {min(stray)}; use its circuit's numbers", "qubits"
            )
        if layout.probes or layout.code:
            # Users then give the device's numbers.
            qubits, columns = set(what), _columns(layout, set(what))
        else:
            columns = set(what)
            qubits = {q for column, q in enumerate(layout.qubit_of) if column in columns} or columns
        taken = [each for each in standing if qubits.issuperset(each.qubits)]
        spared = [e for e in standing if e not in taken and e.scope in ("qubit", "coupler")]
        # A mean or a parity moves with these qubits, whichever incident has its alarm.
        firing = [alarm for alarm in firing if not _is_of_many(alarm.suspects[0])]

    def names(own: Sequence[Incident]) -> set[str]:
        ids = {key for each in own for key in each.alarms}
        return {alarm.suspects[0].observable for alarm in firing if alarm.id in ids}

    return Accepted(columns, chosen, names(taken), names(spared))


def _is_of_many(suspect: Suspect) -> bool:
    return len(suspect.qubits) > 2 or suspect.observable == MEAN_RATE


def _columns(layout: Layout, qubits: set[int]) -> set[int]:
    """A qubit of the device may have one in each circuit. One of a code moves some detectors."""
    if code := layout.code:
        rows = code.rows_near(qubits) or range(len(code.stabilizers), code.rows)
        return {column for row in rows for column in code.columns[row].tolist()}
    return {column for column, qubit in enumerate(layout.qubit_of) if qubit in qubits} or qubits


class _Reset:
    def __init__(self, stored: Stored, stream: pb.Stream, accepted: Accepted, start: int) -> None:
        self._old, self._new = (build_stored(stored, stream) for _ in range(2))
        _restore(self._old, stored)
        self._afresh = afresh_on(self._old, accepted, start)

    def unread(self, stored: Stored) -> range:
        old, learner = self._old, self._afresh.learner
        _restore(old, stored)
        # It has yet to pair its last round.
        return range(learner.cursor, old.cursor - len(old.unpaired or ())) if learner else range(0)

    def learn(self, span: Span) -> None:
        assert self._afresh.learner is not None
        self._afresh.learner.feed(Snapshots(span.records), span.first_index)

    def finished(self, database: Database, stored: Stored) -> edits.Edit:
        old, new = self._old, self._new
        _restore(new, stored)
        kept = take_over(old, new, self._afresh)
        return edits.edit_of(database, stored.row, old, new, kept, stored.document)

    def outcome(self) -> tuple[set[str], list[str]]:
        old, afresh = self._old, self._afresh
        own = (old.observables[index] for index in sorted(afresh.observables))
        is_given = {each.name: not each.is_learned for each in own}
        if chip := old.chip:
            given = chip.limits.watched & ~chip.limits.learned
            is_given |= {chip.gauges.names[gauge]: given[gauge] for gauge in afresh.gauges}
        names = [name for name, flag in is_given.items() if flag]
        text = "the `min` or `max` of {} was given, so it stays; edit the monitor to change it"
        return set(is_given), [text.format(listed_names(names))] if names else []


def _restore(monitor: Monitor, stored: Stored) -> None:
    try:
        restore(monitor, stored)
    except EscdError as error:
        raise InputError(f"they cannot be reset alone, because {error}", "qubits") from None
