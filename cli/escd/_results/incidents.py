"""A list of incidents, and gathering one offline."""

import uuid
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from escd._results.optional import data_frame
from escd._results.shortened import first_lines
from escd_core.incidents import wording
from escd_core.incidents.incident import Incident
from escd_shared.layout import Layout
from escd_shared.times import Times

if TYPE_CHECKING:
    from escd_core.measurement.snapshots import Snapshots
    from escd_core.monitor.events import Event
    from escd_core.monitor.monitor import Monitor

_MOST_TIMES = 2_000_000
"""A changepoint that lies further back than so many different times gets none."""


class Incidents(list[Incident]):
    def __repr__(self) -> str:
        return "\n".join(first_lines(self, wording.line)) or "[]"

    def to_pandas(self) -> Any:
        """A row an incident."""
        return data_frame([vars(each) for each in self], list(Incident.model_fields))


class IncidentLog:
    def __init__(self, monitor: "Monitor", run: uuid.UUID, layout: Layout) -> None:
        from escd_core.incidents.tracker import Tracker

        self._tracker, self._spec, self._run = Tracker(monitor), monitor.spec, run
        self._layout = layout
        self._found: dict[str, Incident] = {}
        self._times: deque[tuple[int, Times]] = deque()
        self._time_count = 0

    def feed(self, snapshots: "Snapshots", first_index: int, events: Sequence["Event"]) -> None:
        if times := snapshots.records.times:
            while self._time_count > _MOST_TIMES:
                self._time_count -= len(self._times.popleft()[1].ends)
            self._times.append((first_index, times))
            self._time_count += len(times.ends)
        for report in self._tracker.feed(snapshots, first_index, events):
            incident = report.incident(self._spec, self._run, self._layout, self._time_of)
            self._found[incident.id] = incident.following(self._found.get(incident.id, incident))

    def found(self) -> list[Incident]:
        return [each for each in self._found.values() if each.merged_into is None]

    def _time_of(self, record: int) -> datetime | None:
        for first, times in reversed(self._times):
            if 0 <= record - first < times.ends[-1]:
                return times.measured_at(record - first)
        return None
