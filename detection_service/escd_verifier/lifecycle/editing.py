"""Editing a monitor while it runs. All the work is done before the store is written."""

import json
from functools import cached_property
from typing import Any

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.edits import Kept, keep_baseline, take_over, unread_baseline
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.planning.warnings import warnings_for
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError
from escd_verifier.lifecycle.documents import resolved
from escd_verifier.lifecycle.registering import require_baseline
from escd_verifier.lifecycle.stored_state import apply_at_cursor, as_stored, restore
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build, build_stored, facts_of, require_bound
from escd_verifier.runner.positions import start_of, start_position
from escd_verifier.runner.ranges import Check
from escd_verifier.store import edits, progress
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def edit(
    verifier: Verifier, row: Row, spec: MonitorSpec, document: str, check: Check
) -> None:
    if spec.stream != row.stream:
        raise InputError(
            f"it watches {row.stream}; to watch another stream, delete it or use another name",
            "stream",
        )
    found = await verifier.labs.in_field(row.stream, spec.lab)
    if row.stream_uuid not in (None, found.stream.uuid):
        raise InputError("this is not the stream that it was reading; reset it first", "stream")
    stored = await as_stored(verifier, row, found)
    spec, document = await resolved(verifier, found, spec, document, check, stored.document)
    if await verifier.compute(lambda: json.loads(stored.document) == json.loads(document)):
        return
    editor = await verifier.compute(_Editor, stored, found, spec, document)
    await apply_at_cursor(verifier, stored, found, editor, "edit", check)


class _Editor:
    """Builds the `new` monitor once, and brings it up to the latest state of the old one."""

    def __init__(
        self, stored: progress.Stored, found: LabStream, spec: MonitorSpec, document: str
    ) -> None:
        self._stored, self._found, self._document = stored, found, document
        self.new = build(spec, found.stream, facts_of(found.stream))
        require_bound(self.new, found.stream)
        self._old: Monitor | None = None
        self._start: dict[str, Any] = {}

    def unread(self, stored: progress.Stored) -> range:
        new, stream, origin = self.new, self._found.stream, stored.row.cursor
        if stored.state is not None:
            self._old = self._old or build_stored(stored, stream)
            try:
                restore(self._old, stored)
            except EscdError as error:
                raise InputError(f"it cannot be edited, because {error}") from None
            origin = self._old.origin
        # Only a monitor that its stream has yet to reach can be given another start.
        if origin is None or (origin > stream.next_index and self._changes_start):
            position = start_position(stream, start_of(new.spec))
            self._start = {"start": position.start, "live_from": position.live_from}
            origin = position.cursor or 0
        if new.origin != origin:
            new.begin(origin)
        if self._old is None:
            return range(0)
        keep_baseline(self._old, new)
        if unread := unread_baseline(self._old, new):
            require_baseline(new, self._found)
        return unread

    def learn(self, span: Span) -> None:
        self.new.feed(Snapshots(span.records), span.first_index)

    def finished(self, database: Database, stored: progress.Stored) -> edits.Edit:
        require_baseline(self.new, self._found)
        kept = take_over(self._old, self.new) if self._old else Kept({}, {}, [], [])
        edit = edits.edit_of(database, stored.row, self._old, self.new, kept, self._document)
        stream = self._found.stream
        own = {"lab": self.new.spec.lab, "stream_uuid": stream.uuid}
        warnings = {"warnings": warnings_for(self.new, stream.rate)}
        return edit._replace(columns=edit.columns | self._start | own | warnings)

    @cached_property
    def _changes_start(self) -> bool:
        earlier = json.loads(self._stored.document).get("start", "latest")
        return str(earlier) != str(self.new.spec.start)
