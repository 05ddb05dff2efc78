"""Stored monitors, as the API shows them."""

import math
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from escd_verifier.planning.warnings import LOST_BOUND
from escd_verifier.rest import views
from escd_verifier.rest.calibration import flip_warnings
from escd_verifier.runner.labs import LabStream
from escd_verifier.store import monitors, tables, traces
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

_COLUMNS = tables.monitors.columns.keys()


def summary(
    row: Row, streams: dict[str, LabStream], pruning: Sequence[str] = ()
) -> views.MonitorSummary:
    fields = dict(zip(_COLUMNS, row, strict=True))
    found, start = streams.get(fields["stream_uuid"]), fields["start"]
    warnings = [*fields["warnings"], *(fields["findings"] or ()), *pruning]
    needy = fields["options"].get("needing_random_settings", "its observables")
    if found and found.stream.nonrandom and needy:
        warnings.append(
            f"{found.stream.nonrandom}. So {LOST_BOUND.format(needy)}. If that is such a sum, "
            "reset the monitor"
        )
    if readout := fields["options"].get("readout"):
        warnings += flip_warnings(streams.values(), row.stream, readout["stream"])
    fields.update(
        fields["options"],
        lag=found and max(0, found.stream.next_index - fields["cursor"]),
        log_threshold=-math.log(fields["options"]["alpha"]),
        start=int(start) if start.isdecimal() else start,
        alarm_count=fields["alarms"],
        warnings=warnings,
        readout_corrected=bool(readout),
        **_health(row.status, row.cursor or 0, row.condition or {}),
    )
    return views.MonitorSummary.model_validate(fields)


def in_full(verifier: Verifier, name: str) -> views.Monitor:
    with verifier.database.read() as connection:
        row = monitors.named(connection, name)
        observables = with_values(connection, row)
    shown = vars(summary(row, verifier.labs.by_uuid(), verifier.pruning.warnings(row)))
    return views.Monitor.model_validate(shown | {"observables": observables})


def with_values(connection: sa.Connection, row: Row) -> list[views.WatchedObservable]:
    """The observables that are watched, each with its recent value and whether it is firing."""
    stored = monitors.observables_of(connection, row.id)
    values = traces.recent(connection, row.id, len(stored)).tolist()
    firing = dict((row.condition or {}).get("firing", ()))
    shown = []
    for index, (brief, value) in enumerate(zip(stored, values, strict=True)):
        if not brief.get("left_out"):
            shown.append(each := views.WatchedObservable(**brief, firing=firing.get(index)))
            each.value = None if math.isnan(value) else each.clipped(value)
    return shown


def _health(status: str, cursor: int, condition: dict[str, Any]) -> dict[str, Any]:
    firing, resume_at = len(condition.get("firing", ())), condition.get("resume_at", 0)
    learning, holding_off = condition.get("learning", False), condition.get("holding_off", False)
    if status == "alarmed" or holding_off or cursor < condition.get("unsettled_until", 0):
        firing = max(firing, 1)
    if status in ("waiting", "failed"):
        health = status
    else:
        states = (("holding_off", holding_off), ("firing", firing), ("learning", learning))
        health = next((name for name, holds in states if holds), "healthy")
    return {
        "health": health,
        "firing": firing,
        "resumes_at": resume_at if resume_at > cursor else None,
    }
