"""Warns when a lab's retention is about to take the records of an open alarm, or has taken them."""

import asyncio
import logging
from collections import defaultdict

from escd_shared.database import Database
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.background import log_errors
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.store import alarms
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)

_TICK = 2.0


class PruningWarner:
    """It looks in the background, so that a list of monitors need not read their alarms."""

    def __init__(self, database: Database, labs: Labs) -> None:
        self._database, self._labs = database, labs
        self._warnings: dict[str, list[str]] = {}
        """By a monitor's run, so that a reset drops them at once."""
        self._changepoints: dict[str, int] = {}
        self._logged: set[str] = set()

    def warnings(self, monitor: Row) -> list[str]:
        return self._warnings.get(monitor.run, [])

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            with log_errors("looking for alarms whose records are pruned"):
                await asyncio.to_thread(self._look, self._labs.by_uuid())

    def _look(self, streams: dict[str, LabStream]) -> None:
        ends = {
            key: max(f.stream.first_index, f.stream.expiring_index) for key, f in streams.items()
        }
        by_run = defaultdict(list)
        for row in self._open_alarms() if any(ends.values()) else ():
            if self._changepoints[row.id] < ends.get(row.stream_uuid, 0):
                by_run[row.run].append(row)
        warnings = {}
        for run, rows in by_run.items():
            stream = streams[rows[0].stream_uuid].stream
            warnings[run] = _worded(stream, [self._changepoints[row.id] for row in rows])
            if new := {row.id for row in rows} - self._logged:
                self._logged |= new
                facts = {"monitor": rows[0].name, "warning": ". ".join(warnings[run])}
                log.warning("retention reaches an open alarm", extra=facts)
        self._warnings = warnings

    def _open_alarms(self) -> list[Row]:
        """Also remembers their changepoints, and forgets the alarms that have closed."""
        known = self._changepoints
        with self._database.read() as connection:
            rows = alarms.open_ones(connection)
            self._changepoints = {
                row.id: known[row.id]
                if row.id in known
                else alarms.get(connection, row.id).changepoint
                for row in rows
            }
        self._logged &= self._changepoints.keys()
        return rows


def _worded(stream: pb.Stream, changepoints: list[int]) -> list[str]:
    first, export = stream.first_index, f"escd export alarm.escd --stream {stream.name}"
    warnings = []
    if kept := [each for each in changepoints if each >= first]:
        start = min(kept) - min(kept) % stream.shape.shots_per_setting
        warnings.append(
            f"the lab will soon prune the records of an open alarm, from {start} on; "
            f"keep them with `{export} --start {start}`"
        )
    if min(changepoints) < first:
        cure = f"; keep the rest with `{export}`" if first < stream.next_index else ""
        warnings.append(
            f"the lab has pruned the records of an open alarm, from {min(changepoints)} "
            f"up to {first}{cure}"
        )
    return warnings
