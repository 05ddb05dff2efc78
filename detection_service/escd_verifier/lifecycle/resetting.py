"""Resetting a monitor, unless that would leave it unable to watch."""

import asyncio
from datetime import datetime

from escd_core.monitor.edits import keep_baseline
from escd_core.monitor.spec import Start
from escd_shared.errors import EscdError, InputError
from escd_verifier.errors import LabUnavailableError
from escd_verifier.lifecycle.documents import record_of
from escd_verifier.lifecycle.editing import as_stored
from escd_verifier.lifecycle.registering import require_baseline
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build_stored, facts_of, stored_facts
from escd_verifier.runner.positions import start_position
from escd_verifier.store import monitors
from escd_verifier.store.monitors import Description, StartPosition
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def reset(verifier: Verifier, row: Row, start: Start) -> None:
    learned = None
    try:
        found = await verifier.labs.in_field(row.stream, row.lab)
    except LabUnavailableError:
        # Only the lab can say whether an earlier stretch could be learned again.
        if isinstance(start, datetime) or (row.options.get("baseline") or {}).get("stop"):
            raise
        position = StartPosition(str(start))
    else:
        if isinstance(start, datetime):
            start = await record_of(found, start, "start")
        position, stored = start_position(found.stream, start), await as_stored(verifier, row)
        try:
            learned = await verifier.compute(_learned, stored, found, position.cursor or 0)
        except EscdError as error:
            # One that has failed has nothing to lose, and may need a reset before an edit.
            if row.status != "failed":
                raise InputError(
                    f"it was not reset, since it could not begin again: {error}"
                ) from None
    await asyncio.to_thread(monitors.reset, verifier.database, row, position, learned)


def _learned(stored: Stored, found: LabStream, start: int) -> tuple[Description, bytes] | None:
    """The fresh monitor with the old one's ranges, if their records have been pruned."""
    stream = found.stream
    new = build_stored(stored, stream, facts_of(stream))
    new.begin(start)
    if new.cursor >= stream.first_index:
        return None
    if stored.state is not None and stored.row.stream_uuid == stream.uuid:
        old = build_stored(stored, stream, stored_facts(stored, stream))
        old.restore(stored.state)
        keep_baseline(old, new)
    require_baseline(new, found)
    new.pass_over(start)
    return Description.of_built(new), new.save()
