"""The stored state from which an edit or a reset begins."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from escd_shared.errors import InputError
from escd_verifier.errors import ConflictError
from escd_verifier.store import edits, progress
from escd_verifier.store.condition import Condition
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

_POLL, _POLLS = 0.2, 150


async def as_stored(verifier: Verifier, row: Row) -> progress.Stored:
    stored = await asyncio.to_thread(progress.stored, verifier.database, row.id)
    if stored is None or (stored.row.run, stored.row.revision) != (row.run, row.revision):
        raise ConflictError("it was edited, reset or deleted meanwhile; try again")
    return stored


@asynccontextmanager
async def states_of(
    verifier: Verifier, row: Row
) -> AsyncIterator[Callable[[], Awaitable[progress.Stored]]]:
    """Gives a call that waits for a stored state from which no event would be found again."""

    async def want(*, wanted: bool) -> None:
        await asyncio.to_thread(edits.want_state, verifier.database, row.id, wanted=wanted)
        verifier.runner.wakeup.set()

    async def with_all_events() -> progress.Stored:
        await want(wanted=True)
        for _ in range(_POLLS):
            if not await asyncio.to_thread(edits.awaits_state, verifier.database, row.id):
                stored = await as_stored(verifier, row)
                if not Condition.of(stored.row).unsaved_to:
                    return stored
                if stored.row.status == "failed":
                    raise InputError("it failed before it could store its latest state; reset it")
            await asyncio.sleep(_POLL)
        raise ConflictError("it is still reading the records of its last alarms again; try later")

    try:
        yield with_all_events
    finally:
        await want(wanted=False)
