"""Resetting some qubits of a monitor. It is written as an edit is, so the rest is undisturbed."""

from collections.abc import Sequence

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.edits import afresh_on, take_over
from escd_core.monitor.monitor import Monitor
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.text import listed_names
from escd_verifier.lifecycle.stored_state import apply_at_cursor, as_stored, restore
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build_stored
from escd_verifier.runner.ranges import Check
from escd_verifier.store import edits
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def accept(
    verifier: Verifier, row: Row, found: LabStream, qubits: Sequence[int], start: int, check: Check
) -> list[str]:
    """Their observables learn from record `start`. Returns warnings."""
    if row.status == "failed" or row.stream_uuid != found.stream.uuid:
        raise InputError("the monitor is not running on this stream; reset all of it", "qubits")
    if start > found.stream.next_index:
        raise InputError(
            f"the stream has not reached record {start}, and until then these qubits would not be "
            f"watched. Use at most {found.stream.next_index}, or reset them when the time comes",
            "start",
        )
    stored = await as_stored(verifier, row, found)
    reset = await verifier.compute(_Reset, stored, found.stream, qubits, start)
    await apply_at_cursor(verifier, stored, found, reset, "reset", check)
    return reset.warnings()


class _Reset:
    def __init__(
        self, stored: Stored, stream: pb.Stream, qubits: Sequence[int], start: int
    ) -> None:
        self._old, self._new = (build_stored(stored, stream) for _ in range(2))
        _restore(self._old, stored)
        self._afresh = afresh_on(self._old, qubits, start)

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

    def warnings(self) -> list[str]:
        own = (self._old.observables[index] for index in sorted(self._afresh.observables))
        names = [each.name for each in own if not each.is_learned]
        text = "the `min` or `max` of {} was given, so it stays; edit the monitor to change it"
        return [text.format(listed_names(names))] if names else []


def _restore(monitor: Monitor, stored: Stored) -> None:
    try:
        restore(monitor, stored)
    except EscdError as error:
        raise InputError(f"they cannot be reset alone, because {error}", "qubits") from None
