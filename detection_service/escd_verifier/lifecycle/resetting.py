"""Resetting a monitor, unless that would leave it unable to watch."""

import asyncio
import math
from collections.abc import Sequence
from datetime import datetime

from escd_core.monitor.edits import keep_baseline
from escd_core.monitor.spec import Start
from escd_core.reports.alarm import Suspect
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError
from escd_shared.text import listed_names
from escd_verifier.errors import LabUnavailableError
from escd_verifier.lifecycle.accepting import accept
from escd_verifier.lifecycle.documents import record_of
from escd_verifier.lifecycle.registering import require_baseline
from escd_verifier.lifecycle.stored_state import as_stored
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build_stored, facts_of, require_bound, restore
from escd_verifier.runner.positions import start_position
from escd_verifier.runner.ranges import Check
from escd_verifier.store import alarms, monitors
from escd_verifier.store.condition import Condition
from escd_verifier.store.listing import Filter
from escd_verifier.store.monitors import Description, StartPosition
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier


async def reset(
    verifier: Verifier, row: Row, start: Start, only: Sequence[int] | str | None, check: Check
) -> list[str]:
    """All of it, or `only` some qubits or the incident with this id. Returns warnings."""
    firing = await asyncio.to_thread(_learned_and_firing, verifier.database, row)
    baseline, learned = row.options.get("baseline") or {}, None
    try:
        found = await verifier.labs.in_field(row.stream, row.lab)
    except LabUnavailableError:
        # Only the lab can say whether an earlier stretch could be learned again.
        if isinstance(start, datetime) or baseline.get("stop") or only:
            raise
        position = StartPosition(str(start))
        first = start if isinstance(start, int) else math.inf if start == "latest" else 0
    else:
        if isinstance(start, datetime):
            start = await record_of(found, start, "start")
        position = start_position(found.stream, start)
        first = position.cursor or 0
        if only:
            names, warnings = await accept(verifier, row, found, only, first, check)
            return _on_faults([e for e in firing if e[1].observable in names], first) + warnings
        stored = await as_stored(verifier, row, found)
        try:
            learned = await verifier.compute(_learned, stored, found, first)
        except EscdError as error:
            # One that has failed has nothing to lose, and may need a reset before an edit.
            if row.status != "failed":
                raise InputError(
                    f"it was not reset, since it could not begin again: {error}"
                ) from None
    await asyncio.to_thread(monitors.reset, verifier.database, row, position, learned)
    return [] if baseline.get("stop") else _on_faults(firing, first, baseline.get("records") or 0)


def _learned_and_firing(database: Database, row: Row) -> list[tuple[int, Suspect]]:
    """The first suspect of each open alarm on a learned range, with the alarm's record."""
    with database.read() as connection:
        shown = monitors.observables_of(connection, row.id)
        if Condition.of(row).has_untracked_alarm(row):
            found = alarms.listed(connection, Filter(row.name, limit=1, newest_first=True))
        else:
            found = alarms.listed(connection, Filter(row.name, firing=True))
    learned = {o["name"] for o in shown if (o.get("tolerance"), o.get("factor")) != (None, None)}
    return [(a.record, a.suspects[0]) for a in found if a.suspects[0].observable in learned]


def _on_faults(firing: list[tuple[int, Suspect]], first: float, records: int = 0) -> list[str]:
    """Learning begins at record `first`. It needs its `records`, or about an alarm's delay."""
    late = [s for at, s in firing if s.changepoint <= first + max(records, at - s.changepoint)]
    if not late:
        return []
    names, began = listed_names([s.observable for s in late]), min(s.changepoint for s in late)
    return [
        f"this learns the present values of {names} as healthy, though they were firing. If that "
        "is a fault and not a recalibration, reset again after the repair, or with a `start` well "
        f"before record {began}"
    ]


def _learned(stored: Stored, found: LabStream, start: int) -> tuple[Description, bytes] | None:
    """The fresh monitor with the old one's ranges, if their records have been pruned."""
    stream = found.stream
    new = build_stored(stored, stream, facts_of(stream))
    require_bound(new, stream)
    new.begin(start)
    if new.cursor >= stream.first_index:
        return None
    if stored.state is not None and stored.row.stream_uuid == stream.uuid:
        old = build_stored(stored, stream)
        restore(old, stored)
        keep_baseline(old, new)
    require_baseline(new, found)
    new.pass_over(start)
    return Description.of_built(new), new.save()
