"""Changing a monitor at its cursor, although its stored state may be a minute older."""

import asyncio
import uuid
from typing import Protocol

from escd_core.monitor.monitor import Monitor
from escd_core.reports.alarm import Cause
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_verifier.errors import ConflictError
from escd_verifier.runner import loading
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.ranges import Check, read_range
from escd_verifier.store import edits, progress
from escd_verifier.store.condition import Condition
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

_POLL, _POLLS = 0.1, 300


class Change(Protocol):
    """An edit, or a reset of some qubits."""

    def unread(self, stored: Stored) -> range:
        """Take up this state. Returns the records before it that are still to be learned from."""

    def learn(self, span: Span) -> None: ...

    def finished(self, database: Database, stored: Stored) -> edits.Edit: ...


async def as_stored(verifier: Verifier, row: Row, found: LabStream) -> Stored:
    stored = await asyncio.to_thread(progress.stored, verifier.database, row.id)
    if (
        stored is None
        or (stored.row.run, stored.row.revision) != (row.run, row.revision)
        or await verifier.compute(loading.migrate, verifier.database, stored, found.stream)
    ):
        raise ConflictError("it was edited, reset or deleted meanwhile; try again")
    return stored


def restore(monitor: Monitor, stored: Stored) -> None:
    """A monitor that has failed cannot store a newer state, so it is moved on to its cursor."""
    row = stored.row
    loading.restore(monitor, stored)
    if stored.state is not None and row.status == "failed" and monitor.cursor < row.cursor:
        if Condition.of(row).unsaved_to:
            raise EscdError("it failed before it could store its latest state; reset it")
        monitor.skip_to(row.cursor)


async def apply_at_cursor(
    verifier: Verifier, stored: Stored, found: LabStream, change: Change, cause: Cause, check: Check
) -> None:
    """The monitor runs on while most of the learning is done, and is paused for the rest."""

    async def catch_up(stored: Stored) -> None:
        while unread := await verifier.compute(change.unread, stored):
            await read_range(verifier.workers, found, unread, change.learn, check)

    await catch_up(stored)
    with verifier.runner.leaving_alone(lease := uuid.uuid4().hex):
        await _pause(verifier, stored.row, lease)
        await catch_up(stored := await as_stored(verifier, stored.row, found))
        ready = await verifier.compute(change.finished, verifier.database, stored)
        await asyncio.to_thread(edits.apply, verifier.database, stored.row, ready, cause)


async def _pause(verifier: Verifier, row: Row, lease: str) -> None:
    """Take the monitor from whoever runs it, once they have stored its state at its cursor."""

    async def take() -> bool:
        return await asyncio.to_thread(edits.take, verifier.database, row, verifier.id, lease)

    if await take():
        return
    try:
        await asyncio.to_thread(edits.want_state, verifier.database, row.id, wanted=True)
        verifier.runner.wakeup.set()
        for _ in range(_POLLS):
            await asyncio.sleep(_POLL)
            if await take():
                return
        raise ConflictError("it is still reading its last records again after a restart; try later")
    finally:
        await asyncio.to_thread(edits.want_state, verifier.database, row.id, wanted=False)
